# The DAG sets each variable from a connection.

source:
  url: s3://hospital-exports/covid_tests/  # The DAG names the day's file.
  endpoint_url: ${EXPORTS_ENDPOINT}
  access_key_id: ${EXPORTS_KEY_ID}
  secret_access_key: ${EXPORTS_SECRET_KEY}
locations:
  cloud_a:
    url: s3://hospital-cloud-a
    endpoint_url: ${CLOUD_A_ENDPOINT}
    access_key_id: ${CLOUD_A_KEY_ID}
    secret_access_key: ${CLOUD_A_SECRET_KEY}
  cloud_b:
    url: s3://hospital-cloud-b
    endpoint_url: ${CLOUD_B_ENDPOINT}
    access_key_id: ${CLOUD_B_KEY_ID}
    secret_access_key: ${CLOUD_B_SECRET_KEY}
  cloud_c:
    url: s3://hospital-cloud-c
    endpoint_url: ${CLOUD_C_ENDPOINT}
    access_key_id: ${CLOUD_C_KEY_ID}
    secret_access_key: ${CLOUD_C_SECRET_KEY}
vault:
  url: s3://hospital-vault
  endpoint_url: ${VAULT_ENDPOINT}
  access_key_id: ${VAULT_KEY_ID}
  secret_access_key: ${VAULT_SECRET_KEY}
key: {env: VSPLIT_KEY}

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
