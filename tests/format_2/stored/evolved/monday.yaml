table: frozen
source: monday.csv
primary_key: [id]
encrypt: [id, name]
other_columns: anywhere
forbidden: [[born, zip]]
together: [[born, charge], [zip, dose]]
locations: {north: north, south: south, west: west}
vault: vault
key: first.testkey
