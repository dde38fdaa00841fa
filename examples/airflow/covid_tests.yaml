# The policy alone. The DAG names the source, and connections give the locations, the vault and the key.

encrypt: [subject_id, fake_first_name, fake_last_name]
forbidden:
  - [age, pan_day]
  - [age, clinic_name]
  - [gender, clinic_name, pan_day]
  - [payor_group, result]
together:
  - [age, gender, result]
  - [pan_day, clinic_name, result]
  - [payor_group, patient_class, clinic_name]
implies:
  - {from: [ct_result], to: [result]}
anywhere: [test_id, demo_group, drive_thru_ind, orderset, col_rec_tat, rec_ver_tat]

# Each day's rows wait in the vault until they can hide among other days'. Otherwise their time would give pan_day away.
hold_back:
  rows: 1000
  spread: {pan_day: 14}
