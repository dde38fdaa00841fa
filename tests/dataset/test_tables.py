"""Several tables under one policy: one plan, one commit and one record of exposure."""

import itertools
import os
import shutil
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.dataset.faults import WRITES, Died, Fault
from tests.datasets import RULES, Ehr, records, without_patients
from tests.projects import Project, contents_of, copy_over, kinds


@pytest.fixture
def stored(ehr):
    vsplit.run(ehr, data=records())
    return ehr


def columns_at(ehr, location):
    return {f"{path.parent.parent.name}.{name}" for path in ehr.parts(location) for name in pq.read_schema(path).names}


def assert_safe(ehr):
    for location in ehr["locations"]:
        assert not any(columns_at(ehr, location).issuperset(rule) for rule in ehr["forbidden"])


def test_the_command_line_makes_the_whole_trip(ehr, cli):
    config, tables = ehr.with_sources(records()).save(), records()
    result = cli("run", config, "--json").json
    assert_safe(ehr)
    assert (result["table"], result["rows"], [f["location"] for f in result["fragments"]]) == ("ehr", 840, ["a", "b"])
    for fragment in result["fragments"]:
        held = {name for name in columns_at(ehr, fragment["location"]) if not name.endswith("_vsplit_link")}
        assert held == {*fragment["columns"], *fragment["pseudonyms"]}
        assert sorted(fragment["files"]) == list(map(str, ehr.parts(fragment["location"])))
    assert cli("status", config, "--json").json["tables"] == {name: len(rows) for name, rows in tables.items()}
    assert cli("verify", config, "--against-source").code == cli("verify", config, "--no-key").code == 0
    assert cli("join", config, "-o", ehr.root / "all").code == 0
    assert {path.stem: pq.read_table(path) for path in (ehr.root / "all").iterdir()} == tables
    assert cli("join", config, "--table", "visits", "--columns", "visits.day,ward", "-o", ehr.root / "v.csv").code == 0
    assert (ehr.root / "v.csv").read_text().splitlines()[:2] == ["day,ward", "0,WARD-0"]
    assert "Name it with --table" in cli("join", config, "-o", ehr.root / "v.csv").err
    assert "--source NAME=URL" in cli("run", config, "--source", ehr.root / "v.csv").err
    assert "Did you mean 'visits'" in cli("run", config, "--table", "visit").err


def test_tables_that_a_run_does_not_name_stay_as_they_are(stored, cli):
    def others():
        return contents_of(
            *(stored.root / store / "ehr" / name for store in ("a", "b", "vault") for name in ("patients", "diagnoses"))
        )

    before, visits = others(), records(200)["visits"]
    pq.write_table(visits, stored.root / "new=visits.parquet")
    result = cli("run", stored.save(), "--source", f"visits={stored.root}/new=visits.parquet", "--json").json
    assert list(result["tables"]) == ["visits"] and others() == before
    assert vsplit.join(stored) == records() | {"visits": visits}


@pytest.mark.parametrize("order", list(itertools.permutations(RULES["tables"])))
def test_tables_loaded_one_by_one_leave_room_for_the_others(ehr, order):
    del ehr["locations"]["c"]
    for name in order:
        vsplit.run(ehr, data={name: records(9)[name]})
        assert vsplit.verify(ehr).ok
    assert_safe(ehr)
    assert vsplit.join(ehr) == records(9) and vsplit.verify(ehr, no_key=True).ok


def test_each_table_has_its_own_way_to_write_and_a_retry_adds_nothing(stored):
    stored["tables"]["patients"]["write"], stored["tables"]["visits"]["write"] = "merge", "append"
    night = {
        "patients": records(230)["patients"],
        "visits": records(110, 120)["visits"],
        "diagnoses": records(230)["diagnoses"],
    }
    with pytest.raises(vsplit.UsageError, match="`write: merge` needs --batch"):
        vsplit.run(stored, data=night)
    first, again = (vsplit.run(stored, data=night, batch="1") for _ in range(2))
    assert [first.tables["patients"].unchanged, again.tables["patients"].rows, again.tables["visits"].rows] == [
        120,
        0,
        0,
    ]
    assert vsplit.join(stored) == records(230) and vsplit.verify(stored, data=records(230)).ok


def test_a_bad_row_in_the_last_table_changes_none(stored):
    night = records(130)
    night["diagnoses"] = pa.concat_tables([night["diagnoses"]] * 2)
    with pytest.raises(vsplit.UsageError, match=r"^In the table diagnoses: the `primary_key`"):
        vsplit.run(stored, data=night)
    assert vsplit.join(stored) == records()


def test_a_new_column_is_planned_against_what_other_tables_have_shown(stored):
    stored["forbidden"] += [["diagnoses.note", "patients.zip"], ["diagnoses.note", "patients.sex"]]
    night = records(100, 120)["diagnoses"]
    night = {"diagnoses": night.append_column("note", night["code"])}
    third = stored["locations"].pop("c")
    with pytest.raises(vsplit.PlanError, match="add a location"):
        vsplit.run(stored, data=night, append=True, batch="1")
    stored["locations"]["c"] = third
    vsplit.run(stored, data=night, append=True, batch="1")
    assert_safe(stored)
    assert columns_at(stored, "c") == {"diagnoses.note", "diagnoses._vsplit_link"} and vsplit.verify(stored).ok


def test_a_new_rule_across_tables_fails_verify_until_compact_moves_them(stored):
    stored["forbidden"].append(["patients.zip", "visits.day"])
    stored["locations"]["d"] = str(stored.root / "d")
    for no_key in (False, True):
        assert [(p.kind, p.location) for p in vsplit.verify(stored, no_key=no_key).problems] == [("forbidden_set", "b")]
    with pytest.raises(vsplit.PlanError, match="vsplit compact"):
        vsplit.run(stored, data={"diagnoses": records()["diagnoses"]})
    vsplit.compact(stored)
    assert_safe(stored)
    assert not stored.files("b") and vsplit.join(stored) == records() and vsplit.verify(stored).ok


def test_a_stray_file_counts_for_every_table_with_its_columns(stored):
    pq.write_table(records()["diagnoses"].select(["code"]), stored.root / "b" / "export.parquet")
    assert [(problem.kind, problem.location) for problem in vsplit.verify(stored).problems] == [("forbidden_set", "b")]


def test_a_table_under_a_new_name_keeps_its_exposure(stored):
    stored["tables"] = {"people": {"primary_key": ["id"], "encrypt": ["id", "name"], "anywhere": ["sex"]}}
    stored.update(forbidden=[["people.birth_year", "people.zip"]], together=[])
    stored["locations"]["a"] = {"url": stored["locations"]["a"], "never": ["people.birth_year"]}
    result = vsplit.run(stored, data={"people": records()["patients"]})
    assert "unlisted_table" in kinds(result) and "people.birth_year" in columns_at(stored, "c")
    assert vsplit.join(stored) == records() | {"people": records()["patients"]}


@pytest.mark.parametrize("hold_back", [None, {"rows": 50}])
def test_a_run_of_one_table_follows_a_moved_and_a_renamed_location_for_all(stored, hold_back):
    stored["hold_back"], night = hold_back, records(2, 200)
    vsplit.run(stored, data={"visits": night["visits"]}, append=True, batch="1")
    stored["locations"] = {"a": str((stored.root / "a").rename(stored.root / "moved")), "x": stored["locations"]["b"]}
    vsplit.run(stored, data={"patients": night["patients"]}, append=True, batch="1")
    stored["locations"]["x"] = str((stored.root / "b").rename(stored.root / "moved too"))
    vsplit.run(stored, data={"diagnoses": night["diagnoses"]}, append=True, batch="1")
    assert vsplit.join(stored) == {name: pa.concat_tables([rows, night[name]]) for name, rows in records().items()}
    assert vsplit.verify(stored).ok and stored.held("moved").keys() == records().keys()


def test_a_key_stays_out_of_the_clear_when_its_reference_leaves_the_config(stored):
    stored["tables"] = {"patients": stored["tables"]["patients"]}
    stored.update(forbidden=stored["forbidden"][:1], together=[], other_columns="anywhere")
    data = {"patients": records()["patients"]}
    for operate in (lambda: vsplit.run(stored, data=data), lambda: vsplit.compact(stored)):
        with pytest.raises(vsplit.UsageError, match=r"In the table patients: \[id\] is stored encrypted"):
            operate()
    stored["encrypt"] = ["patients.id"]
    vsplit.run(stored, data=data)
    assert not any(b"PATIENT-" in data for data in contents_of(*(stored.root / n for n in "abc")).values())


def test_a_table_whose_name_changes_only_in_case_is_not_stored_twice(stored):
    stored["tables"]["Visits"] = stored["tables"].pop("visits")
    with pytest.raises(vsplit.UsageError, match="'Visits' is stored as 'visits'"):
        vsplit.run(stored, data=records())


def test_a_rule_on_a_column_that_has_yet_to_come_says_which_table_to_run(stored):
    stored["forbidden"].append(["patients.phone", "diagnoses.code"])
    with pytest.raises(vsplit.UsageError, match="keep their rules, and run with --table patients first"):
        vsplit.run(stored, data={"visits": records()["visits"]})


def test_a_nested_field_of_a_table_that_stays_counts_against_a_run_of_another(tmp_path):
    rules = {"tables": {"patients": {}, "visits": {}}, "other_columns": "anywhere"}
    ehr = Ehr(tmp_path, rules | {"together": [["visits.extra", "patients.year"], ["visits.day", "visits.ward"]]})
    ehr["locations"]["a"] = {"url": ehr["locations"]["a"], "never": ["visits.ward"]}
    ehr["locations"]["b"] = {"url": ehr["locations"]["b"], "never": ["visits.extra"]}
    del ehr["locations"]["c"]
    vsplit.run(ehr, data={"visits": pa.table({"day": [1], "ward": [2], "extra": [{"day": 1}]})})
    ehr["forbidden"] = [["patients.year", "visits.day"]]
    with pytest.raises(vsplit.PlanError, match="through the fields of a nested column"):
        vsplit.run(ehr, data={"patients": pa.table({"year": [1950]})})


def test_a_result_has_no_columns_of_tables_that_were_never_loaded(ehr):
    result = vsplit.run(ehr, data={"patients": records()["patients"]})
    for fragment in result.fragments:
        assert {*fragment.columns, *fragment.pseudonyms, "patients._vsplit_link"} == columns_at(ehr, fragment.location)


def test_one_table_configs_and_a_dataset_count_each_others_columns(ehr, tmp_path):
    single = Project(tmp_path, {"table": "old", "other_columns": "anywhere"}, "a")
    vsplit.run(single, data=records()["patients"].select(["zip"]))
    vsplit.run(ehr, data=records())
    assert "diagnoses.code" in columns_at(ehr, "b") and vsplit.verify(ehr).ok

    later = Project(tmp_path, {"table": "later", "forbidden": [["code", "town"]], "other_columns": "anywhere"}, "bc")
    result = vsplit.run(later, data=pa.table({"code": ["x"], "town": ["y"]}))
    assert {fragment.location: fragment.columns for fragment in result.fragments} == {"b": ["code"], "c": ["town"]}
    with pytest.raises(vsplit.UsageError, match="has a dataset of several tables named 'ehr'"):
        vsplit.run(single | {"table": "ehr"}, data=records()["patients"])


def test_a_restored_vault_and_a_damaged_table_stop_a_run_of_another(stored):
    copy_over(stored.root / "vault", stored.root / "backup")
    vsplit.run(stored, data={"visits": records(130)["visits"]})
    copy_over(stored.root / "vault", stored.root / "latest")
    copy_over(stored.root / "backup", stored.root / "vault")
    with pytest.raises(vsplit.IntegrityError, match="seen a commit that the vault lacks"):
        vsplit.run(stored, data={"patients": records()["patients"]})
    copy_over(stored.root / "latest", stored.root / "vault")
    shutil.rmtree(stored.root / "b" / "ehr" / "visits")
    with pytest.raises(vsplit.IntegrityError, match=r"visits.* is missing"):
        vsplit.run(stored, data={"patients": records()["patients"]})
    vsplit.run(stored, data={"visits": records()["visits"]})
    assert vsplit.verify(stored, data=records()).ok


def test_a_copy_of_a_batch_in_another_folder_is_not_cleaned_up(stored):
    shutil.copytree(stored.root / "a/ehr/visits", stored.root / "a/ehr/visits-backup")
    kept = contents_of(stored.root / "a/ehr/visits-backup")
    vsplit.compact(stored)
    assert contents_of(stored.root / "a/ehr/visits-backup") == kept


def test_each_table_waits_for_its_own_conditions(ehr):
    ehr["hold_back"] = {"rows": 200}
    result = vsplit.run(ehr, data=records())
    assert {name: each.waiting for name, each in result.tables.items()} == {
        "patients": 120,
        "visits": 0,
        "diagnoses": 0,
    }
    assert result.short == ["patients, rows added: 120, and `rows` is 200."] and "patients" not in ehr.held("a")
    assert vsplit.join(ehr) == records() and vsplit.verify(ehr).ok and vsplit.verify(ehr, no_key=True).ok
    vsplit.run(ehr, data=records(10, 120), append=True, batch="1")
    assert list(vsplit.publish(ehr, table="patients").tables) == ["patients"]
    held = ehr.held("a")
    assert (len(held["patients"]), len(held["visits"])) == (130, 240)
    assert set(held["visits"]["patient_pseudonym"]) < set(held["patients"]["id_pseudonym"])


def test_many_tables_share_the_memory(ehr):
    vsplit.run(ehr, data=records(3000), memory="1MB")
    assert vsplit.join(ehr) == records(3000)


@pytest.mark.parametrize(
    ("operate", "new"),
    [
        (lambda ehr: vsplit.run(ehr, data=records(4, 50)), records(4, 50)),
        (lambda ehr: vsplit.erase(ehr, {"patients.id": "PATIENT-00001"}), without_patients(records(3), 1)),
    ],
    ids=["run", "erase"],
)
def test_a_crash_at_any_store_call_leaves_all_tables_old_or_all_new(tmp_path, monkeypatch, operate, new):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    ehr, outcomes = Ehr(tmp_path / "ehr"), []
    vsplit.run(ehr, data=records(3))
    shutil.copytree(ehr.root, tmp_path / "start")
    for number in itertools.count(1):
        with monkeypatch.context() as patch, suppress(Died):
            fault = Fault(patch, number, after=True, dies=True, calls=WRITES)
            operate(ehr)
        if fault.calls < number:
            break
        outcomes.append([records(3), new].index(vsplit.join(ehr)))
        if number % 3 == 0:
            operate(ehr)
            assert not vsplit.verify(ehr, data=new).problems, number
        copy_over(tmp_path / "start", ehr.root)
    assert outcomes == sorted(outcomes) and min(outcomes.count(0), outcomes.count(1)) > 5


def test_a_key_that_only_waiting_rows_have_is_not_published_when_its_reference_is_removed(stored):
    stored.update(hold_back={"rows": 1000}, other_columns="anywhere")
    stored["tables"]["diagnoses"]["references"]["patient"] = "patients.id"
    night = records(1, 500)["diagnoses"]
    night = night.append_column("patient", pa.array(["PATIENT-00500"] * len(night)))
    assert vsplit.run(stored, data={"diagnoses": night}, append=True, batch="1").waiting
    del stored["tables"]["diagnoses"]["references"]["patient"]
    with pytest.raises(vsplit.UsageError, match=r"\[patient\] is stored encrypted"):
        vsplit.publish(stored)
    assert not any("diagnoses.patient" in columns_at(stored, location) for location in "abc")
