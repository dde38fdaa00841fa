dataset: frozen
tables:
  patients:
    source: patients-monday.csv
    primary_key: [id]
    encrypt: [name]
    other_columns: anywhere
  visits:
    source: visits-monday.csv
    primary_key: [patient, number]
    references: {patient: patients.id}
    other_columns: anywhere
forbidden: [[patients.born, patients.zip], [patients.born, visits.day]]
together: [[patients.born, visits.code], [patients.zip, visits.day]]
hold_back: {rows: 4, spread: {visits.day: 2}}
spare: true
locations: {north: north, south: south}
vault: vault
key: first.testkey
