"""The keys and references that `init` proposes from names and values."""

import uuid

import pyarrow as pa
import pytest

from tests.verbs.init.drafts import Draft, folder_of

N = list(range(1, 41))
TWICE = N[:20] * 2
UUIDS = [str(uuid.UUID(int=n * 7919**9)) for n in N]
PATIENTS = {"id": N, "sex": ["F", "M"] * 20}


def drafted(root, **tables):
    return Draft(folder_of(root, {f"{name}.parquet": columns for name, columns in tables.items()}), root)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("patient_id", TWICE),
        ("PatientID", N),
        ("id_patient", list(map(str, TWICE))),
        ("PATIENT", [*map(float, N[1:]), None]),
        ("patient_id", [*N[:-2], 998, 999]),
        ("patient_id", pa.array(list(map(str, TWICE))).dictionary_encode()),
        ("patient_id", pa.nulls(40, pa.int64())),
    ],
    ids=["plain", "one each", "text", "floats", "orphans", "categories", "no values"],
)
def test_a_name_and_values_that_fit_make_a_reference(tmp_path, column, values):
    draft = drafted(tmp_path, patients=PATIENTS, visits={"id": N, column: values, "ward_no": TWICE})
    assert draft.references == {f"visits.{column} > patients.id"}
    assert draft.primary_keys == {"patients": ["id"], "visits": ["id"]}
    assert all("a guess" in line for line in draft.text.splitlines() if "primary_key:" in line or ": patients." in line)


@pytest.mark.parametrize(
    ("column", "values", "is_encrypted"),
    [
        ("quantity", TWICE, False),
        ("patients", TWICE, False),
        ("paid", [1, 2] * 20, False),
        ("patient", [1, 2] * 20, True),
        ("patient_id", [n + 30 for n in TWICE], True),
        ("mother_patient_id", [1, 2] * 20, True),
        ("patientnumber", TWICE, True),
        ("created_by", [1, 2] * 20, True),
    ],
)
def test_one_of_the_two_is_not_enough(tmp_path, column, values, is_encrypted):
    draft = drafted(tmp_path, patients=PATIENTS, wards={"id": N, column: values, "floor": TWICE})
    assert draft.references == set()
    assert (f"wards.{column}" in draft.encrypted) == is_encrypted


def test_a_doubtful_reference_is_a_comment_that_works(tmp_path, caplog):
    draft = drafted(tmp_path, patients={"id": UUIDS, "sex": ["F"] * 40}, notes={"about": UUIDS[:2] * 20, "n": TWICE})
    assert draft.references == set() and "'notes.about' are only comments" in caplog.text
    draft.path.write_text(draft.text.replace("# about:", "about:"))
    assert draft.references == {"notes.about > patients.id"}


@pytest.mark.parametrize("counter", ["row_id", "id", "entry_id", "Unnamed: 0"])
def test_counters_of_rows_are_no_references(tmp_path, counter):
    tables = {name: {counter: N[:size], name: TWICE[:size]} for name, size in {"a": 40, "b": 40, "c": 25}.items()}
    assert drafted(tmp_path, **tables).references == set()


def test_a_key_that_is_unique_in_several_tables_belongs_to_one(tmp_path):
    stays = [n * 1000 for n in N]
    draft = drafted(
        tmp_path,
        deaths={"subject_id": N, "cause": TWICE},
        patients={"row_id": N[::-1], "subject_id": N, "sex": ["F"] * 40},
        admissions={"row_id": N, "subject_id": N, "hadm_id": stays, "bed": TWICE, "floor": TWICE},
        bills={"hadm_id": stays[:30], "total": TWICE[:30]},
        labs={"hadm_id": stays[:20] * 2, "level": TWICE},
    )
    assert draft.references == {
        "deaths.subject_id > patients.subject_id",
        "admissions.subject_id > patients.subject_id",
        "bills.hadm_id > admissions.hadm_id",
        "labs.hadm_id > admissions.hadm_id",
    }


def test_an_id_whose_table_is_missing_is_encrypted_and_refers_to_nothing(tmp_path):
    draft = drafted(
        tmp_path,
        rooms={"room_id": N, "doctor_id": N, "team_id": [90, 91] * 20},
        shifts={"doctor_id": TWICE, "team_id": [90, 91] * 20, "hours": TWICE, "pay": TWICE},
    )
    assert draft.references == set()
    assert {"rooms.doctor_id", "shifts.doctor_id", "rooms.team_id", "shifts.team_id"} <= draft.encrypted


def test_neither_an_empty_table_nor_a_patient_owns_a_doctors_key(tmp_path):
    draft = drafted(
        tmp_path,
        patients=PATIENTS | {"npi": UUIDS},
        doctors={"npi": UUIDS, "team_id": TWICE, "floor": TWICE},
        leave={"team_id": pa.array([], pa.int64())},
    )
    assert draft.references == set() and "# npi: doctors.npi" in draft.text


@pytest.mark.parametrize("own", [N[:19], N[:10]], ids=["an orphan", "many orphans"])
def test_values_do_not_choose_between_the_patients_of_two_clinics(tmp_path, own):
    visits = {"patient_id": TWICE, "floor": TWICE}
    files = {"north/patients.csv": {"id": own}, "north/visits.csv": visits, "south/patients.csv": PATIENTS}
    draft = Draft(folder_of(tmp_path, files | {"south/rooms.csv": {"floor": [1]}}), tmp_path)
    assert draft.references == set() and "north_patients.id may fit as well" in draft.text


def test_references_to_two_keys_of_one_table_are_not_read_as_one(tmp_path):
    mrns = [f"M{n}" for n in N]
    draft = drafted(tmp_path, patients=PATIENTS | {"mrn": mrns}, labs={"mrn": mrns[:20] * 2, "patient_id": TWICE})
    assert draft.references == {"labs.patient_id > patients.id"}
    assert "labs.mrn" in draft.encrypted


@pytest.mark.parametrize("last", [0, None])
def test_a_key_must_hold_to_the_last_file(tmp_path, last):
    files = {"a/1.parquet": {"id": range(25_000)}, "a/2.parquet": {"id": [-1, last]}, "b.parquet": {"x": [1]}}
    assert Draft(folder_of(tmp_path, files), tmp_path).primary_keys == {}
