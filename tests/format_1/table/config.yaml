table: frozen
source: monday.csv
encrypt: [id, name]
forbidden: [[born, zip]]
together: [[born, insured, charge], [zip, insured, note]]
locations: {north: north, south: south}
vault: vault
key: ${FROZEN_KEY:-first.testkey}
