# hospital.yaml, with a bucket for each location. docs/operations.md shows how to try it on a local S3 server.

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

# One server stands in for all providers here. In real use, give each location its own `profile`, `region` and
# `endpoint_url`, and leave `endpoint_url` out for AWS. The buckets must exist.
x-server: &server
  endpoint_url: ${S3_ENDPOINT:-http://127.0.0.1:8333}
  region: us-east-1

locations:
  cloud_a: {url: "s3://hospital-cloud-a/data", <<: *server}
  cloud_b: {url: "s3://hospital-cloud-b/data", <<: *server}
  cloud_c: {url: "s3://hospital-cloud-c/data", <<: *server}
vault: {url: "s3://hospital-vault/data", <<: *server}
key: ../out/hospital-s3.key
