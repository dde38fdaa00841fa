dataset: frozen
write: merge
tables:
  patients:
    source: patients-${NIGHT:-thursday}.csv
    primary_key: [id]
    delete_flag: gone
    renamed: {postcode: zip}
    encrypt: [name]
    other_columns: anywhere
  visits:
    source: visits-${NIGHT:-thursday}.csv
    primary_key: [patient, number]
    delete_flag: gone
    references: {patient: patients.id}
    other_columns: anywhere
forbidden: [[patients.born, patients.postcode], [patients.born, visits.day]]
together: [[patients.born, visits.code], [patients.postcode, visits.day]]
hold_back: {rows: 4, spread: {visits.day: 2}}
spare: true
links: implicit
locations: {north: north, south: south}
vault: vault
key: ${FROZEN_KEY:-first.testkey}
