"""An erasure follows references down, and takes nobody else's rows."""

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.datasets import Ehr, records, without_patients
from tests.projects import kinds


@pytest.fixture
def stored(ehr):
    vsplit.run(ehr, data=records())
    return ehr


@pytest.mark.parametrize("where", ["patients.id=PATIENT-00005", "Patients.Name=NAME-00005"])
def test_one_commit_removes_a_patient_from_all_tables(stored, cli, where):
    dry = cli("erase", stored.save(), "--where", where, "--dry-run", "--json").json
    assert vsplit.join(stored) == records()
    receipt = cli("erase", stored.save(), "--where", where, "--json").json
    assert receipt["tables"] == dry["tables"] == {"patients": 1, "visits": 3, "diagnoses": 6}
    assert (receipt["table"], receipt["rows_erased"], receipt["total_rows"]) == ("ehr", 10, 830)
    assert vsplit.join(stored) == without_patients(records(), 5) and vsplit.verify(stored).ok
    assert [event.operation for event in vsplit.status(stored).history] == ["run", "erase"]


def test_it_never_goes_up(stored):
    assert vsplit.erase(stored, {"visits.id": "VISIT-000050"}).tables == {"patients": 0, "visits": 1, "diagnoses": 2}


def test_a_file_names_its_columns_with_their_table(stored):
    (stored.root / "people.csv").write_text("patients.id\nPATIENT-00001\nPATIENT-00002\n")
    vsplit.erase(stored, from_file=stored.root / "people.csv")
    assert vsplit.join(stored) == without_patients(records(), 1, 2)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"id": "x"}, "not a column"),
        ({"patient.id": "x"}, "Did you mean 'patients.id'"),
        ({"patients.sex": "SEX-0", "visits.ward": "WARD-1"}, "columns of several tables"),
    ],
)
def test_unclear_conditions_erase_nothing(stored, where, message):
    with pytest.raises(vsplit.UsageError, match=message):
        vsplit.erase(stored, where)
    assert vsplit.join(stored) == records()


def test_a_merge_leaves_children_with_a_warning_and_an_erasure_still_finds_them(stored):
    stored["tables"]["patients"]["delete_flag"] = "gone"
    night = records(1, 5)["patients"].append_column("gone", pa.array([True]))
    merged = vsplit.run(stored, data={"patients": night}, write="merge", batch="1")
    for result in (merged, vsplit.verify(stored)):
        (warning,) = [each.message for each in result.warnings if each.kind == "orphans"]
        assert warning.startswith("In 3 rows, visits.patient refers to a value that no row has in patients.id.")
    receipt = vsplit.erase(stored, {"patients.id": "PATIENT-00005"})
    assert receipt.tables == {"patients": 0, "visits": 3, "diagnoses": 6} and not vsplit.verify(stored).warnings
    assert vsplit.join(stored) == without_patients(records(), 5)


def test_waiting_rows_and_earlier_versions_are_followed_too(stored):
    stored["hold_back"] = {"rows": 1000}
    visits = records(1, 5)["visits"]
    moved = visits.set_column(1, "patient", pa.array(["PATIENT-00006", "PATIENT-00005", "PATIENT-00005"]))
    vsplit.run(stored, data={"visits": moved}, write="merge", batch="1")
    more = pa.table({"visit": ["VISIT-000051"], "rank": [3], "code": ["CODE-1"]})
    vsplit.run(stored, data={"diagnoses": more}, append=True, batch="2")
    assert vsplit.erase(stored, {"patients.name": "NAME-00005"}).tables == {"patients": 1, "visits": 3, "diagnoses": 7}
    assert vsplit.join(stored) == without_patients(records(), 5)
    assert {name: len(rows) for name, rows in stored.held("a").items()} == {
        "patients": 119,
        "visits": 237,
        "diagnoses": 474,
    }


def test_rows_stay_whose_key_another_parent_still_has(tmp_path):
    tables = {"visits": {}, "notes": {"references": {"patient": "visits.patient"}}}
    ehr = Ehr(tmp_path, {"tables": tables, "other_columns": "anywhere"})
    data = {
        "visits": pa.table({"patient": [1, 1], "day": [3, 4]}),
        "notes": pa.table({"patient": ["1"], "text": ["x"]}),
    }
    vsplit.run(ehr, data=data)
    receipt = vsplit.erase(ehr, {"visits.day": 3})
    assert receipt.tables == {"visits": 1, "notes": 0} and kinds(receipt) == ["shared_key"]
    assert vsplit.erase(ehr, {"visits.day": 4}).tables == {"visits": 1, "notes": 1}


def test_a_table_that_left_the_config_is_reported(stored):
    del stored["tables"]["diagnoses"]
    stored.update(forbidden=stored["forbidden"][:1], together=[], other_columns="anywhere")
    assert kinds(vsplit.erase(stored, {"patients.id": "PATIENT-00005"})) == ["unlisted_table"]


_KEYS = st.none() | st.integers(0, 5)


@settings(max_examples=12)
@given(
    st.lists(_KEYS, min_size=5, max_size=5),
    st.lists(st.tuples(_KEYS, _KEYS), min_size=1, max_size=8),
    st.integers(0, 5),
)
def test_chains_cycles_and_keys_of_two_columns_against_a_plain_search(tmp_path_factory, mothers, pairs, person):
    tables = {
        "people": {"references": {"mother": "people.id"}},
        "visits": {"references": {"person": "people.id"}},
        "notes": {"references": {"number": "visits.number", "person": "visits.person"}},
    }
    ehr = Ehr(tmp_path_factory.mktemp("ehr"), {"tables": tables, "other_columns": "anywhere"})
    visits = [(who, number) for who in range(5) for number in (0, 1)]
    data = {
        "people": pa.table({"id": range(5), "mother": pa.array(mothers, pa.int8())}),
        "visits": pa.table(list(zip(*visits, strict=True)), ["person", "number"]),
        "notes": pa.table([pa.array(side, pa.float64()) for side in zip(*pairs, strict=True)], ["person", "number"]),
    }
    vsplit.run(ehr, data=data)
    vsplit.erase(ehr, {"people.id": person})

    gone = {person}
    for _ in mothers:
        gone |= {child for child, mother in enumerate(mothers) if mother in gone}
    left = {name: [tuple(row.values()) for row in rows.to_pylist()] for name, rows in vsplit.join(ehr).items()}
    assert left["people"] == [row for row in enumerate(mothers) if row[0] not in gone]
    assert left["visits"] == [row for row in visits if row[0] not in gone]
    assert left["notes"] == [row for row in pairs if row[0] != person and not (row in visits and row[0] in gone)]
