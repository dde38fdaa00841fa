"""Six related tables of public records, against DuckDB on the unsplit files."""

import duckdb
import pytest

import vsplit
from tests.datasets import Ehr
from tests.test_corpus import CORPUS, pytestmark  # noqa: F401 - it skips these tests without the corpus
from tests.verbs.query.oracle import analyst, plain_duckdb

FILES = {
    "patients": "PATIENTS",
    "admissions": "ADMISSIONS",
    "stays": "ICUSTAYS",
    "diagnoses": "DIAGNOSES_ICD",
    "procedures": "PROCEDURES_ICD",
    "prescriptions": "PRESCRIPTIONS",
}
OF_ADMISSION = {"encrypt": ["row_id", "subject_id"], "references": {"hadm_id": "admissions.hadm_id"}}
RULES = {
    "other_columns": "anywhere",
    "tables": {
        "patients": {"primary_key": ["subject_id"], "encrypt": ["row_id", "dod_ssn"]},
        "admissions": {
            "primary_key": ["hadm_id"],
            "encrypt": ["row_id"],
            "references": {"subject_id": "patients.subject_id"},
        },
        "stays": OF_ADMISSION | {"encrypt": ["row_id", "subject_id", "icustay_id"]},
        "diagnoses": OF_ADMISSION,
        "procedures": OF_ADMISSION,
        "prescriptions": OF_ADMISSION | {"encrypt": ["row_id", "subject_id", "icustay_id"]},
    },
    "forbidden": [
        ["patients.dob", "diagnoses.icd9_code"],
        ["patients.dob", "admissions.admittime"],
        ["admissions.ethnicity", "diagnoses.icd9_code"],
        ["admissions.admittime", "prescriptions.drug"],
    ],
    "together": [
        ["patients.gender", "admissions.insurance", "diagnoses.icd9_code", "diagnoses.seq_num"],
        ["admissions.admission_type", "prescriptions.drug", "stays.los"],
        ["admissions.ethnicity", "procedures.icd9_code"],
    ],
}
PA = "patients p join admissions a on a.subject_id = p.subject_id"
PAD = "patients p join admissions a using (subject_id_pseudonym) join diagnoses d using (hadm_id_pseudonym)"
AT_ONE_LOCATION = [
    f"select gender, icd9_code, count(*) from {PAD} group by all",
    f"select insurance, count(distinct p.subject_id_pseudonym) from {PAD} where seq_num = 1 group by insurance",
    "select admission_type, drug, count(*) from admissions join prescriptions using (hadm_id_pseudonym) group by all",
    "select ethnicity, count(icd9_code) from admissions left join procedures using (hadm_id_pseudonym) group by all",
    "select admission_type, max(los) from admissions a, stays s where a.hadm_id_pseudonym = s.hadm_id_pseudonym "
    "group by all",
]
WITH_THE_KEY = [
    f"select * from {PA}",
    f"select p.subject_id, dob, min(admittime) from {PA} group by all",
    f"select gender, median(date_diff('year', dob, admittime)) from {PA} group by all",
    f"select hadm_id, rank() over (partition by p.subject_id order by admittime), dod_ssn from {PA}",
    f"select dob, ethnicity, icd9_code from {PAD}",
    "select * from admissions a join stays s on a.hadm_id_pseudonym = s.hadm_id_pseudonym",
    "select subject_id from patients except select subject_id from procedures",
    "select icd9_code from diagnoses intersect select icd9_code from procedures",
    "select hadm_id, diagnosis from admissions anti join prescriptions using (hadm_id)",
    "select d.icd9_code, r.icd9_code from diagnoses d full join procedures r using (hadm_id, seq_num)",
    "select drug, first_careunit, count(*) from prescriptions join stays using (icustay_id) group by all",
    "select gender, (select count(*) from diagnoses d where d.subject_id = p.subject_id) from patients p",
    "with firsts as (from diagnoses where seq_num = 1) "
    "select icd9_code, sum(hospital_expire_flag) from firsts join admissions using (hadm_id) group by all",
    f"pivot (select gender, insurance from {PA}) on gender using count(*)",
    f"select gender, last_careunit, count(distinct drug), count(distinct r.icd9_code), count(*) from {PA} "
    "join stays using (hadm_id) join diagnoses d using (hadm_id) join procedures r using (hadm_id) "
    "join prescriptions using (hadm_id) where d.seq_num = 1 and r.seq_num = 1 group by all",
]


@pytest.fixture(scope="module")
def mimic(tmp_path_factory):
    project = Ehr(tmp_path_factory.mktemp("mimic"), RULES, "abcd")
    for name, file in FILES.items():
        project["tables"][name]["source"] = str(CORPUS / "mimic" / f"{file}.csv")
    vsplit.run(project)
    return project


@pytest.fixture(scope="module")
def unsplit():
    with duckdb.connect() as connection:
        for name, file in FILES.items():
            path = str(CORPUS / "mimic" / f"{file}.csv")
            connection.execute(f"CREATE TABLE {name} AS FROM read_csv(?, sample_size = -1)", [path])
        yield lambda sql: rows_of(connection.sql(sql.replace("_pseudonym", "")).to_arrow_table())


def rows_of(table):
    assert table.num_rows
    return sorted(zip(*(column.to_pylist() for column in table.columns), strict=True), key=repr)


@pytest.mark.parametrize("sql", [*AT_ONE_LOCATION, *WITH_THE_KEY])
def test_statements_across_tables_equal_duckdbs(mimic, unsplit, sql):
    assert rows_of(vsplit.query(mimic, sql)) == unsplit(sql)


@pytest.mark.parametrize("sql", AT_ONE_LOCATION)
def test_an_analyst_gets_the_same_counts_from_one_location_with_plain_duckdb_too(mimic, unsplit, sql):
    (location,) = vsplit.query(mimic, sql, explain=True).locations_read
    assert rows_of(vsplit.query(analyst(mimic, location), sql)) == unsplit(sql)
    assert rows_of(plain_duckdb(mimic.root / location / "ehr").sql(sql).to_arrow_table()) == unsplit(sql)
