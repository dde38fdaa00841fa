"""Other vsplit tables at a location count as seen there."""

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project, kinds
from vsplit_connectors.errors import AccessDenied, StoreError
from vsplit_connectors.stores import LocalStore

DATA = pa.table({name: [1, 2, 3] for name in ("k", "age", "zip")})
POLICY = {"forbidden": [["age", "zip"]], "together": [["k", "age"], ["k", "zip"]]}


def held(result):
    return {fragment.location: fragment.columns for fragment in result.fragments}


@pytest.fixture
def first(tmp_path):
    project = Project(tmp_path, POLICY, "ab")
    assert held(vsplit.run(project, data=DATA)) == {"a": ["k", "age"], "b": ["k", "zip"]}
    return project


@pytest.fixture
def copy(first):
    """The same config under another name, with a vault of its own and its locations in the other order."""
    locations = dict(reversed(first["locations"].items()))
    return first | {"table": "u", "locations": locations, "vault": str(first.root / "vault2")}


def test_a_new_table_is_planned_around_them(first, copy):
    planned, result = vsplit.plan(copy, data=DATA), vsplit.run(copy, data=DATA)
    assert held(planned) == held(result) == {"a": ["k", "age"], "b": ["k", "zip"]} and not kinds(result)
    assert vsplit.verify(first).ok and vsplit.verify(copy).ok


@pytest.mark.parametrize("forget", [(), ("a", "b")])
def test_with_no_way_round_them_nothing_is_sent(first, copy, forget):
    copy["locations"]["a"] = {"url": copy["locations"]["a"], "never": ["age"]}
    with pytest.raises(vsplit.PlanError, match=r"(?s)'t' count as seen.*`unrelated`"):
        vsplit.run(copy, data=DATA, forget_exposure=forget)
    assert not list(first.root.glob("?/u"))


@pytest.mark.parametrize("pattern", ["t", "[st]", "*"])
def test_an_unrelated_table_is_ignored(copy, pattern):
    assert held(vsplit.run(copy | {"unrelated": [pattern]}, data=DATA))["b"] == ["k", "age"]
    verified = vsplit.verify(copy | {"unrelated": [pattern]})
    assert verified.ok and not verified.warnings


@pytest.mark.parametrize("no_key", [False, True])
def test_a_stored_table_keeps_running_with_a_warning_and_fails_verify(first, copy, no_key):
    vsplit.run(copy | {"unrelated": ["t"]}, data=DATA)
    for result in (
        vsplit.run(copy, data=DATA),
        vsplit.run(copy, data=pa.concat_tables([DATA] * 40), append=True, batch="1"),
        vsplit.compact(copy),
    ):
        assert kinds(result) == ["other_table"] * 2 and held(result)["b"] == ["k", "age"]
    for config in (first, copy):
        problems = vsplit.verify(config, no_key=no_key).problems
        assert sorted((p.kind, p.location) for p in problems) == [("forbidden_set", "a"), ("forbidden_set", "b")]


def test_a_table_with_columns_of_its_own_is_only_a_warning_to_verify(first):
    other = Project(first.root, {"table": "shops", "other_columns": "anywhere"}, "a")
    vsplit.run(other, data=pa.table({"shop": [1], "ZIP": [2]}))
    verified = vsplit.verify(first)
    assert verified.ok and kinds(verified) == ["other_table"] and "'shops'" in verified.warnings[0].message


def test_a_stored_tables_new_column_is_planned_around_them(first):
    vsplit.run(Project(first.root, {"table": "v", "other_columns": "anywhere"}, "a"), data=pa.table({"job": [1]}))
    wider = first | {"forbidden": [["age", "zip"], ["job", "pay"]], "other_columns": "anywhere"}
    result = vsplit.run(wider, data=DATA.append_column("pay", DATA["k"]).append_column("job", DATA["k"]))
    assert "pay" in held(result)["b"] and not kinds(result)


def test_what_the_other_table_sent_earlier_counts(first, copy):
    later = {"forbidden": [["x", "y"]], "together": [], "drop": ["k", "age", "zip"]}
    data = DATA.append_column("x", DATA["k"]).append_column("y", DATA["k"])
    assert held(vsplit.run(first | later, data=data)) == {"a": ["x"], "b": ["y"]}
    assert held(vsplit.run(copy, data=DATA)) == {"a": ["k", "age"], "b": ["k", "zip"]}


def test_a_table_in_the_same_vault_counts_at_locations_that_it_has_left(first, copy):
    vsplit.run(first | {"together": [], "encrypt": ["k", "age", "zip"]}, data=DATA)
    assert not first.files("a") and not first.files("b")
    assert held(vsplit.run(copy | {"vault": first["vault"]}, data=DATA))["a"] == ["k", "age"]


def test_the_uploads_of_another_tables_crashed_run_count(first, copy):
    for pointer in first.root.glob("?/t/_current.json"):
        pointer.unlink()
    assert held(vsplit.run(copy, data=DATA))["a"] == ["k", "age"]


def test_credentials_that_cannot_read_them_warn_and_a_store_that_is_down_stops_a_new_table(copy, monkeypatch):
    def refuse(store, key, real=LocalStore.open):
        if key.startswith("t/"):
            raise failure
        return real(store, key)

    monkeypatch.setattr(LocalStore, "open", refuse)
    failure = StoreError("down.")
    with pytest.raises(vsplit.UnavailableError):
        vsplit.run(copy, data=DATA)
    failure = AccessDenied("denied.")
    assert kinds(vsplit.run(copy, data=DATA)) == ["other_table"] * 2


def test_no_message_advises_another_table_name_as_a_way_round(first):
    with pytest.raises(vsplit.UsageError, match="this vault did not write") as error:
        vsplit.run(first | {"vault": str(first.root / "new")}, data=DATA)
    assert "`table`" not in str(error.value)
