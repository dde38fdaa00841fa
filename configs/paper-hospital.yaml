# The hospital example of Farràs, Ribes-González and Ricci, "Privacy-preserving Data Splitting: A Combinatorial
# Approach" (arXiv:1801.05974), over a synthetic table: every value in it was drawn at random.
#
#   vsplit plan configs/paper-hospital.yaml --method groebner    the paper's algebraic method
#   vsplit plan configs/paper-hospital.yaml --method heuristic   its Algorithm 2
#   vsplit run configs/paper-hospital.yaml
#
# The paper numbers the columns: 0 zip_code, 1 birth_date, 2 gender, 3 ethnicity, 4 weight, 5 diagnosis,
# 6 procedure, 7 medication, 8 charges, 9 hospital_id.

table: paper_hospital
source: ../sample_data/paper_hospital_synthetic.csv

encrypt: [patient_id, address]

forbidden:
  - [zip_code, gender, ethnicity]
  - [zip_code, birth_date, gender]
  - [zip_code, birth_date, weight]
  - [birth_date, gender, ethnicity]

together:
  - [birth_date, gender, diagnosis]
  - [birth_date, ethnicity, diagnosis]
  - [zip_code, gender, diagnosis]

# The paper's comparison table leaves out the last four. Each multiplies the number of optimal coverings by seven.
anywhere: [weight, procedure, medication, charges, hospital_id]

locations:
  cloud_a: ../out/paper/cloud_a
  cloud_b: ../out/paper/cloud_b
  cloud_c: ../out/paper/cloud_c

vault: ../out/paper/vault
key: ../out/paper/hospital.key
