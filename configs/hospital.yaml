# 15,524 COVID-19 tests from a children's hospital, split so that no location can single out a patient.
#
#   vsplit plan configs/hospital.yaml     who would hold what, and why
#   vsplit run configs/hospital.yaml      split the table
#   vsplit verify configs/hospital.yaml   check what really lies at each location
#
# Relative paths start from this file. docs/config.md explains every key.

table: covid_tests
source: ../sample_data/covid_testing.csv

# Every column of the source must be named below. A new one stops the run, rather than go out unseen.

# Sensitive on their own: stored only in the vault, encrypted.
encrypt: [subject_id, fake_first_name, fake_last_name]

# Harmless alone, identifying together: no location may hold all columns of a set.
forbidden:
  - [age, pan_day]
  - [age, clinic_name]
  - [gender, clinic_name, pan_day]
  - [payor_group, result]

# What analysts compute on: each set lies whole in one fragment.
together:
  - [age, gender, result]
  - [pan_day, clinic_name, result]
  - [payor_group, patient_class, clinic_name]

# Who holds `from` knows `to` as well: the cycle threshold gives the test's result away.
implies:
  - {from: [ct_result], to: [result]}

# Harmless: stored wherever they fit.
anywhere: [test_id, demo_group, drive_thru_ind, orderset, col_rec_tat, rec_ver_tat]

# A location that got rows every night would learn each row's pan_day from when it came. So changes wait in the vault
# until there are 1,000, and no one day covers more than 1 in 14 of them. The sample meets that at once.
hold_back:
  rows: 1000
  spread: {pan_day: 14}

# In order of preference. The plan uses as few as it can. In real use each belongs to another provider.
locations:
  cloud_a: ../out/cloud_a
  cloud_b: ../out/cloud_b
  cloud_c: ../out/cloud_c

# Holds only ciphertext, so it may live anywhere.
vault: ../out/vault

# The first run creates it. Back it up: without it, nobody can rebuild the table.
key: ../out/hospital.key
