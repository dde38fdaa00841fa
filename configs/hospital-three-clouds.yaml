# hospital.yaml, split over AWS, Azure and Google. docs/clouds.md shows how to try it on emulators.

table: covid_tests
source: ../sample_data/covid_testing.csv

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
hold_back:
  rows: 1000
  spread: {pan_day: 14}

# Each store points at an emulator on this machine. In real use, leave out `endpoint_url`, `account_key` and
# `anonymous`, and each cloud's default credentials are used. The buckets and the container must exist.
locations:
  aws:
    url: s3://hospital-aws/data
    region: us-east-1
    endpoint_url: ${S3_ENDPOINT:-http://127.0.0.1:8333}
  azure:
    url: az://hospital-azure/data
    account: hospital
    account_key: ${AZURE_STORAGE_KEY}
    endpoint_url: ${AZURE_ENDPOINT:-http://127.0.0.1:10000}
  google:
    url: gs://hospital-google/data
    anonymous: true
    endpoint_url: ${GCS_ENDPOINT:-http://127.0.0.1:4443}

# The vault gets only ciphertext, so it may share a provider with a location.
vault:
  url: gs://hospital-vault/data
  anonymous: true
  endpoint_url: ${GCS_ENDPOINT:-http://127.0.0.1:4443}
key: ../out/hospital-three-clouds.key
