# The sample as three related tables under one policy. docs/datasets.md walks through it.
#
#   vsplit run configs/clinic.yaml
#   vsplit verify configs/clinic.yaml
#   vsplit erase configs/clinic.yaml --where patients.subject_id=1412

dataset: clinic

# Each table takes the keys of a one-table config that concern its source and its columns.
tables:
  patients:
    source: ../sample_data/clinic/patients.csv
    primary_key: [subject_id]
    encrypt: [fake_first_name, fake_last_name]
  visits:
    source: ../sample_data/clinic/visits.csv
    primary_key: [visit_id]
    # Both ends of a reference are encrypted, and an erasure follows it.
    references: {subject_id: patients.subject_id}
  results:
    source: ../sample_data/clinic/results.csv
    references: {visit_id: visits.visit_id}
    implies:
      - {from: [ct_result], to: [result]}

# No location may hold all columns of a set, whichever tables they are in.
forbidden:
  - [patients.age, visits.pan_day]
  - [patients.age, visits.clinic_name]
  - [patients.gender, visits.clinic_name, visits.pan_day]
  - [visits.payor_group, results.result]

# Each set lies whole at one location. If it spans tables, that location also gets pseudonyms to join them on.
together:
  - [patients.age, patients.gender, results.result]
  - [visits.pan_day, visits.clinic_name, results.result]
  - [visits.payor_group, visits.patient_class, visits.clinic_name]

# Changes wait in the vault until they can hide. The sample meets this at once.
hold_back:
  rows: 1000
  spread: {visits.pan_day: 14}

locations:
  cloud_a: ../out/clinic/cloud_a
  cloud_b: ../out/clinic/cloud_b
  cloud_c: ../out/clinic/cloud_c

vault: ../out/clinic/vault

# The first run creates it. Back it up: without it, nobody can rebuild the tables.
key: ../out/clinic/clinic.key
