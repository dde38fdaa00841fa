table: frozen
source: tuesday.csv
primary_key: [id]
other_columns: anywhere
encrypt: [id]
forbidden: [[age, zip]]
together: [[age, id_pseudonym]]
hold_back: {rows: 4}
links: implicit
locations: {north: north, south: south}
vault: vault
key: ${FROZEN_KEY:-first.testkey}
