"""Columns that come, go, widen and change their names."""

import json

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project, contents_of, kinds, people
from vsplit.verbs.key import rotate_key


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people(), append=True, batch="monday")
    return project


def append(project, rows, batch="tuesday"):
    return vsplit.run(project, data=rows, append=True, batch=batch)


def with_city(rows):
    return rows.append_column("city", pa.array([f"CITY-{i % 7}" for i in rows["id"].to_pylist()]))


def keyless(project, sql):
    return vsplit.query({k: v for k, v in project.items() if k not in ("key", "vault")}, sql).to_pydict()


def check_all_verbs(project, wanted):
    """Each verb works on batches that differ, and leaves the rows as they were."""
    for change in (lambda: None, lambda: rotate_key(project), lambda: vsplit.compact(project)):
        change()
        assert vsplit.join(project) == wanted
        assert vsplit.verify(project, data=wanted).problems == vsplit.verify(project, no_key=True).problems == []
        assert vsplit.query(project, "select * from t order by id").to_pylist() == wanted.to_pylist()
        assert vsplit.audit(project).rows == len(wanted)


def night(project, text, batch):
    (project.root / "night.csv").write_text(text)
    return vsplit.run(project, source=project.root / "night.csv", append=True, batch=batch)


def as_csv(project):
    vsplit.join(project, project.root / "out.csv")
    return (project.root / "out.csv").read_text()


@pytest.fixture
def loose(tmp_path):
    return Project(tmp_path, {"encrypt": ["id"], "other_columns": "anywhere"})


@pytest.mark.parametrize("rules", [{"anywhere": ["city"]}, {"encrypt": ["id", "name", "city"]}], ids=str)
def test_a_new_column_rewrites_no_file_and_announces_format_2(stored, rules):
    before = {path: data for path, data in contents_of(stored.root).items() if path.suffix == ".parquet"}
    stored.update(rules)
    assert kinds(append(stored, with_city(people(100, 200)))) == ["format"]
    assert before.items() <= contents_of(stored.root).items() and vsplit.status(stored).format == 2
    check_all_verbs(stored, pa.concat_tables([people(), with_city(people(100, 200))], promote_options="default"))


def test_a_new_column_that_no_location_in_use_may_take_goes_to_a_free_one(stored):
    stored["forbidden"] += [["city", "age"], ["city", "zip"]]
    full = stored | {"locations": {name: stored["locations"][name] for name in "ab"}}
    with pytest.raises(vsplit.PlanError, match="new column"):
        append(full, with_city(people(100, 200)))
    assert append(stored, with_city(people(100, 200))).fragments[2].columns == ["city"]
    assert not any(
        b"CITY-" in data or b"city" in data for data in contents_of(stored.root / "a", stored.root / "b").values()
    )
    assert keyless(stored, "select count(*) as n, count(city) as c from t") == {"n": [300], "c": [100]}
    vsplit.erase(stored, {"id": list(range(200, 300))})
    check_all_verbs(stored, people().append_column("city", pa.nulls(200, pa.string())))


def test_a_new_column_that_must_lie_beside_an_old_one_takes_it_along(stored):
    stored["forbidden"] += [["city", "sex"], ["city", "zip"]]
    stored["together"] += [["city", "age"]]
    append(stored, with_city(people(100, 200)))
    assert keyless(stored, "select count(age) as a, count(city) as c from t") == {"a": [300], "c": [100]}
    assert vsplit.verify(stored).ok


def test_a_new_column_must_be_covered(stored):
    with pytest.raises(vsplit.UsageError, match="does not name"):
        append(stored, with_city(people(100, 200)))


def test_a_missing_column_is_null_and_draws_a_warning(stored):
    assert kinds(append(stored, people(100, 200).drop_columns(["name", "age"]))) == ["missing_column"]
    assert vsplit.join(stored)["age"].null_count == 100 and vsplit.status(stored).format == 1


@pytest.mark.parametrize("options", [{}, {"append": True, "batch": "tuesday"}], ids=["replace", "append"])
def test_a_named_column_that_goes_while_an_unnamed_one_comes_is_refused(stored, options):
    rows = people(100, 200).rename_columns({"name": "full_name"})
    with pytest.raises(vsplit.UsageError, match="renamed"):
        vsplit.run(stored | {"other_columns": "anywhere"}, data=rows, **options)


def test_rules_may_name_a_column_that_the_source_has_lost_but_not_one_that_it_never_had(stored):
    for warnings in (["missing_column"], []):
        assert kinds(vsplit.run(stored, data=people().drop_columns(["name", "age"]))) == warnings
        assert vsplit.verify(stored).problems == vsplit.verify(stored, no_key=True).problems == []
    with pytest.raises(vsplit.UsageError, match="no column 'agee'"):
        vsplit.run(stored | {"anywhere": ["agee"]}, data=people())


def test_a_renamed_column_keeps_its_rows_and_its_rules(stored):
    stored["renamed"] = {"postcode": "zip"}
    append(stored, people(100, 200).rename_columns({"zip": "postcode"}))
    append(stored, people(100, 300), "an old file")
    assert append(stored, people(), "monday").rows == 0
    assert keyless(stored, "select count(postcode) as n from t") == {"n": [400]}
    check_all_verbs(stored, people(400).rename_columns({"zip": "postcode"}))


def test_a_renamed_column_keeps_its_exposure_after_renamed_has_left_the_config(project):
    project.update(encrypt=["id"], forbidden=[], together=[], other_columns="anywhere")
    vsplit.run(project, data=people().select(["id", "zip"]))
    project.update(renamed={"postcode": "zip"}, encrypt=["id", "postcode"])
    vsplit.run(project, data=people().select(["id", "zip"]))
    project.update(renamed={}, encrypt=["id"], forbidden=[["postcode", "age"]])
    result = vsplit.run(project, data=people().select(["id", "zip", "age"]).rename_columns({"zip": "postcode"}))
    assert [fragment.columns for fragment in result.fragments if fragment.location == "a"] == [["postcode"]]


@pytest.mark.parametrize(
    ("renamed", "words"),
    [({"zip": "age"}, "both"), ({"postcode": "zipp"}, "never had"), ({"a": "b", "b": "c"}, "twice")],
)
def test_mistakes_in_renamed(stored, renamed, words):
    with pytest.raises(vsplit.UsageError, match=words):
        append(stored | {"renamed": renamed}, people().append_column("postcode", people()["zip"]))


def test_each_cell_comes_back_as_it_was_typed_in_its_own_batch(loose):
    night(loose, "id,kg,zip,seen,note\n1,70,94110,25/03/2024,\n", "1")
    night(loose, "ID;KG;zip;seen;note\n2;70,50;10115;2024-03-26;9\n", "2")
    vsplit.compact(loose)
    night(loose, "id,kg,zip,seen,note\n3,2.5,02134,27/03/2024,10\n", "3")
    typed = 'id,kg,zip,seen,note\n1,70,94110,25/03/2024,\n2,"70,50",10115,2024-03-26,9\n3,2.5,02134,27/03/2024,10\n'
    assert as_csv(loose) == typed
    assert keyless(loose, "select min(zip) as z, max(note) as n, sum(kg) as k from t") == {
        "z": ["02134"],
        "n": [10],
        "k": [143],
    }
    night(loose, "id,kg\n4,heavy\n", "4")
    assert keyless(loose, "select kg from t order by kg") == {"kg": ["2.5", "70", "70,50", "heavy"]}
    assert night(loose, "ID;KG;zip;seen;note\n2;70,50;10115;2024-03-26;9\n", "2").rows == 0
    vsplit.erase(loose, {"id": 4})
    vsplit.compact(loose)
    assert as_csv(loose) == typed


def test_another_spelling_alone_keeps_format_1(loose):
    night(loose, "id,seen\n1,25/03/2024\n", "1")
    night(loose, "id,seen\n2,2024-03-26\n", "2")
    assert as_csv(loose) == "id,seen\n1,25/03/2024\n2,2024-03-26\n" and vsplit.status(loose).format == 1


def test_a_type_does_not_widen_if_a_stored_value_would_change(loose):
    append(loose, pa.table({"id": [1], "n": [2**53 + 1]}), "monday")
    with pytest.raises(vsplit.UsageError, match="would change a value"):
        append(loose, pa.table({"id": [2], "n": [0.5]}))


def test_the_pointer_gives_a_reader_without_the_key_one_schema(loose):
    append(loose, pa.table({"id": [1], "n": [1]}), "monday")
    append(loose, pa.table({"id": [2], "n": [0.5], "new": ["x"]}))
    pointer = json.loads((loose.root / "a" / "t" / "_current.json").read_text())
    assert (pointer["format"], pointer["columns"], pointer["types"]) == (2, ["n", "new"], ["double", "string"])
    assert [(group["columns"], group["types"]) for group in pointer["earlier"]] == [(["n"], ["int64"])]


def test_a_dropped_column_may_leave_both_the_source_and_the_config(loose):
    append(loose | {"drop": ["junk"]}, pa.table({"id": [1], "n": [1], "junk": [1]}), "monday")
    append(loose, pa.table({"id": [2], "n": [2]}))
    vsplit.compact(loose)
    assert vsplit.join(loose).to_pydict() == {"id": [1, 2], "n": [1, 2]}


def test_a_column_that_a_replace_removed_may_return_under_a_new_name(loose):
    for rows in ({"id": [1], "zip": [2]}, {"id": [1], "n": [2]}):
        vsplit.run(loose, data=pa.table(rows))
    vsplit.run(loose | {"renamed": {"postcode": "zip"}}, data=pa.table({"id": [1], "n": [2], "postcode": [3]}))
    assert vsplit.join(loose).column_names == ["id", "n", "postcode"]


@pytest.mark.parametrize("state", ["waiting", "renamed"])
def test_an_encrypted_column_that_the_source_and_the_rules_lose_does_not_go_in_the_clear(loose, state):
    append(loose, pa.table({"id": [1], "n": [1]}), "monday")
    held = {"hold_back": {"rows": 9}} if state == "waiting" else {}
    append(loose | held | {"encrypt": ["id", "ssn"]}, pa.table({"id": [2], "n": [2], "ssn": ["SECRET"]}))
    with pytest.raises(vsplit.UsageError, match="Keep them under `encrypt`"):
        append(loose | ({} if held else {"renamed": {"social": "ssn"}}), pa.table({"id": [3], "n": [3]}), "wednesday")
