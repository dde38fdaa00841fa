table: frozen
source: thursday.csv
primary_key: [id]
renamed: {fee: charge}
encrypt: [id, name]
other_columns: anywhere
forbidden: [[born, zip], [born, ward], [zip, ward]]
together: [[born, fee], [zip, dose]]
locations: {north: north, south: south, west: west}
vault: vault
key: ${FROZEN_KEY:-first.testkey}
