"""Pseudonyms let one location join its tables, and tell it, or any other, nothing more."""

from collections import Counter
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

import duckdb
import pyarrow as pa
import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC
from hypothesis import given
from hypothesis import strategies as st

import vsplit
from tests.datasets import Ehr, records
from tests.projects import Project, contents_of, kinds, people
from vsplit.format.pseudonyms import pseudonyms_of
from vsplit.verbs.key import rotate_key

KEY = bytes(range(32))
BY_SEX = "select sex, code, count(*) from patients p join visits v on {} join diagnoses d on {} group by all"


def counts(tables, *conditions):
    with duckdb.connect() as database:
        for name, rows in tables.items():
            database.register(name, rows)
        return sorted(database.sql(BY_SEX.format(*conditions)).fetchall())


def assert_analyst_gets_the_true_counts(ehr):
    found = counts(ehr.held("a"), "p.id_pseudonym = v.patient_pseudonym", "v.id_pseudonym = d.visit_pseudonym")
    assert found and found == counts(vsplit.join(ehr), "p.id::text = v.patient::text", "v.id = d.visit")


def pseudonyms_at(ehr, location):
    tables = ehr.held(location).values()
    return {value for t in tables for name in t.column_names if "_pseudonym" in name for value in t[name].to_pylist()}


@given(
    st.lists(st.tuples(st.none() | st.binary(max_size=70), st.binary(max_size=9)), max_size=12),
    st.binary(min_size=32, max_size=32),
)
def test_a_pseudonym_is_the_librarys_cmac_of_the_key(rows, key):
    def expected(cells):
        mac = CMAC(AES(key))
        mac.update(b"".join(len(cell).to_bytes(8, "little") + cell for cell in cells))
        return mac.finalize()

    columns = [pa.array([b"", *(row[index] for row in rows)], pa.binary())[1:] for index in (0, 1)]
    assert pseudonyms_of(key, columns).to_pylist() == [None if row[0] is None else expected(row) for row in rows]


@pytest.mark.parametrize(
    ("text", "alike"),
    [
        (
            "700",
            [pa.array([700], pa.int16()), pa.array([700.0]), pa.array([Decimal("700.00")]), pa.array([Decimal(700)])],
        ),
        ("0", [pa.array([-0.0]), pa.array([Decimal(0)], pa.decimal128(20, 10))]),
        ("2.5", [pa.array([2.5], pa.float32()), pa.array([Decimal("2.500")]), pa.array(["2.5"]).dictionary_encode()]),
        (str(UUID(int=7**45)), [pa.array([None, UUID(int=7**45).bytes, None], pa.uuid())[1:]]),
        ("2024-01-10", [pa.array([date(2024, 1, 10)]), pa.array([datetime(2024, 1, 10)], pa.timestamp("ms"))]),
        ("2024-01-10 08:00:00", [pa.array([datetime(2024, 1, 10, 8)], pa.timestamp(unit)) for unit in ("s", "ns")]),
    ],
)
def test_a_value_has_one_pseudonym_in_every_type(text, alike):
    assert {pseudonyms_of(KEY, [array])[0] for array in alike} == {pseudonyms_of(KEY, [pa.array([text])])[0]}
    assert pseudonyms_of(KEY, [alike[0]]) != pseudonyms_of(KEY, [pa.array([f"0{text}"])])


def test_no_store_has_a_true_key_and_no_pseudonym_is_at_two_locations_or_survives_a_rotation(ehr):
    ehr["together"].append(["patients.zip", "visits.day"])
    tables = records()
    vsplit.run(ehr, data=tables)
    at = {location: pseudonyms_at(ehr, location) for location in "ab"}
    assert (len(at["a"]), len(at["b"])) == (len(tables["patients"]) + len(tables["visits"]), len(tables["patients"]))

    def raw(*stores):
        files = contents_of(*(ehr.root / store for store in stores))
        decoded = [repr(rows.to_pylist()).encode() for store in stores for rows in ehr.held(store).values()]
        return b"".join([*files.values(), *decoded])

    assert b"PATIENT-" not in raw("a", "b", "vault") and b"VISIT-" not in raw("a", "b", "vault")
    for own, others in (("a", raw("b", "vault")), ("b", raw("a", "vault"))):
        here = raw(own)
        assert sum(value in here for value in at[own]) > 100 and not any(value in others for value in at[own])
    rotate_key(ehr)
    after = raw("a", "b", "vault")
    assert not any(value in after for value in at["a"] | at["b"])
    assert pseudonyms_at(ehr, "a").isdisjoint(at["a"]) and pseudonyms_at(ehr, "b").isdisjoint(at["b"])
    assert_analyst_gets_the_true_counts(ehr)


def test_equal_values_of_different_keys_have_different_pseudonyms(ehr):
    patients = pa.table({"id": [1, 2], "name": ["x", "y"], "birth_year": [1, 2], "zip": [1, 2], "sex": [1, 2]})
    visits = pa.table({"id": [1, 2], "patient": [1, 2], "day": [1, 2], "ward": [1, 2]})
    vsplit.run(ehr, data={"patients": patients, "visits": visits})
    held = ehr.held("a")["visits"]
    assert set(held["id_pseudonym"]).isdisjoint(held["patient_pseudonym"])


def test_they_stay_equal_across_nights_tables_and_verbs(ehr):
    for name, rows in records().items():
        vsplit.run(ehr, data={name: rows})
    first = pseudonyms_at(ehr, "a")
    steps = [
        lambda: vsplit.run(ehr, data=records(110, 120), append=True, batch="1"),
        lambda: vsplit.run(ehr, data={"visits": records(240)["visits"]}),
        lambda: vsplit.run(ehr, data=records(20, 225), write="merge", batch="2"),
        lambda: vsplit.erase(ehr, {"patients.id": "PATIENT-00200"}),
        lambda: vsplit.compact(ehr),
    ]
    for step in steps:
        step()
        assert_analyst_gets_the_true_counts(ehr)
        assert first < pseudonyms_at(ehr, "a") and vsplit.verify(ehr).ok and vsplit.verify(ehr, no_key=True).ok


@pytest.mark.parametrize("first", ["1234", '"1,234"'])
def test_they_stay_equal_when_a_key_becomes_text(ehr, first):
    def night(number, patient, **options):
        lines = {
            "patients": f"id,name,birth_year,zip,sex\n{patient},n,1,1,f\n",
            "visits": f"id,patient,day,ward\n{number},{patient},1,w\n",
            "diagnoses": f"visit,rank,code\n{number},1,c\n",
        }
        for name, text in lines.items():
            (ehr.root / f"{name}.csv").write_text(text)
        vsplit.run(ehr, source={name: ehr.root / f"{name}.csv" for name in lines}, **options)

    for name in ("patients", "visits"):
        ehr["tables"][name]["source"] = {"decimal": "."}
    night(1, first)
    before = pseudonyms_at(ehr, "a")
    for name, column in (("patients", "id"), ("visits", "patient")):
        ehr["tables"][name]["source"]["types"] = {column: "string"}
    night(2, "X7", write="merge", batch="2")
    night(3, first, write="merge", batch="3")
    assert_analyst_gets_the_true_counts(ehr)
    assert len(ehr.held("a")["patients"]) == 2 and (first != "1234" or before < pseudonyms_at(ehr, "a"))


def test_a_renamed_key_keeps_its_pseudonyms_under_the_new_name(ehr):
    vsplit.run(ehr, data=records())
    before = set(ehr.held("a")["patients"]["id_pseudonym"])
    ehr["tables"]["patients"]["renamed"] = {"mrn": "id"}
    patients = records(130)["patients"].rename_columns({"id": "mrn"})
    vsplit.run(ehr, data={"patients": patients}, write="merge", batch="1")
    assert before < set(ehr.held("a")["patients"]["mrn_pseudonym"]) and vsplit.verify(ehr).ok
    assert vsplit.erase(ehr, {"patients.mrn": "PATIENT-00000"}).tables == {"patients": 1, "visits": 1, "diagnoses": 2}


def test_a_table_on_the_path_may_have_only_pseudonyms_there(ehr):
    ehr["together"][1:] = [["visits.ward", "visits.day"]]
    vsplit.run(ehr, data=records())
    vsplit.run(ehr, data=records(100, 120), append=True, batch="1")
    assert ehr.held("a")["visits"].column_names == ["id_pseudonym", "patient_pseudonym", "_vsplit_link"]
    assert_analyst_gets_the_true_counts(ehr)
    assert vsplit.join(ehr) == records(220) and vsplit.verify(ehr).ok and vsplit.verify(ehr, no_key=True).ok


def test_a_new_set_needs_every_table_that_gets_a_pseudonym(ehr):
    vsplit.run(ehr, data=records())
    ehr["together"].append(["patients.zip", "visits.day"])
    assert [problem.kind for problem in vsplit.verify(ehr).problems] == ["together_set"]
    with pytest.raises(vsplit.PlanError, match="needs a pseudonym that the table patients lacks at b"):
        vsplit.run(ehr, data={"visits": records()["visits"]})
    vsplit.compact(ehr)
    assert set(ehr.held("b")["visits"]["patient_pseudonym"]) == set(ehr.held("b")["patients"]["id_pseudonym"])


def test_a_single_table_can_have_one_of_its_primary_key(project):
    project.update(primary_key=["id"], together=[["age", "sex", "visits"], ["zip", "illness", "id_pseudonym"]])
    result = vsplit.run(project, data=people())
    assert [fragment.pseudonyms for fragment in result.fragments] == [[], ["id_pseudonym"]]
    assert set(Counter(project.fragment("b")["id_pseudonym"]).values()) == {1}
    assert vsplit.join(project) == people() and vsplit.verify(project).ok and vsplit.verify(project, no_key=True).ok
    project["together"][1][2] = "zip_pseudonym"
    with pytest.raises(vsplit.UsageError, match="no column 'zip_pseudonym'"):
        vsplit.run(project, data=people())


def test_a_key_with_a_pseudonym_does_not_go_in_the_clear_by_default(project):
    project.update(primary_key=["id"], encrypt=["name"], together=[["age", "id_pseudonym"]], other_columns="anywhere")
    with pytest.raises(vsplit.UsageError, match="'id', which `other_columns` would send in the clear"):
        vsplit.run(project, data=people())


def test_a_source_column_keeps_a_name_that_looks_like_a_pseudonyms(ehr):
    tables = records()
    tables["patients"] = tables["patients"].append_column("id_pseudonym", tables["patients"]["sex"])
    ehr["together"][0].append("patients.id_pseudonym")
    vsplit.run(ehr, data=tables)
    held = ehr.held("a")
    assert set(held["patients"]["id_pseudonym"].to_pylist()) == {"SEX-0", "SEX-1"}
    assert set(held["patients"]["id_pseudonym_2"]) == set(held["visits"]["patient_pseudonym"])
    assert vsplit.join(ehr) == tables and vsplit.verify(ehr).ok


def test_a_reference_that_comes_later_makes_two_pseudonyms_equal_at_the_next_compaction(tmp_path):
    tables = {name: {"primary_key": ["id"], "encrypt": ["id"]} for name in "pq"}
    rules = {"tables": tables, "other_columns": "anywhere", "together": [["p.id_pseudonym", "q.id_pseudonym", "q.x"]]}
    ehr = Ehr(tmp_path, rules)
    vsplit.run(ehr, data=dict.fromkeys("pq", pa.table({"id": [1, 2], "x": [3, 4]})))
    assert len(pseudonyms_at(ehr, "a")) == 4 and vsplit.verify(ehr).ok
    ehr["tables"]["q"]["references"] = {"id": "p.id"}
    assert [problem.kind for problem in vsplit.verify(ehr).problems] == ["together_set"]
    vsplit.compact(ehr)
    assert len(pseudonyms_at(ehr, "a")) == 2 and vsplit.verify(ehr).ok


@pytest.mark.parametrize(("name", "distinct"), [("mrn_pseudonym", 2), ("mrn_pseudonym_2", 4)])
def test_a_name_that_passes_from_the_primary_key_to_the_person_draws_a_warning(tmp_path, name, distinct):
    key, rows = ["mrn", "visit"], pa.table({"mrn": [1, 1, 2, 2], "visit": [1, 2, 3, 4], "age": [5, 6, 7, 8]})
    project = Project(tmp_path, {"primary_key": key, "encrypt": key, "together": [["age", "mrn_pseudonym"]]})
    vsplit.run(project, data=rows[:3])
    project.update(person="mrn", together=[["age", name]])
    result = vsplit.run(project, data=rows[3:], write="merge", batch="1")
    warned = [each.message for each in result.warnings if each.kind == "pseudonym"]
    assert [message.endswith("write mrn_pseudonym_2.") for message in warned] == [True] * (distinct == 2)
    assert len(project.fragment("a")[name].unique()) == distinct and vsplit.join(project) == rows
    assert "pseudonym" not in kinds(vsplit.compact(project))
