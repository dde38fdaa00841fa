import pytest

import vsplit
from tests.projects import people


@pytest.fixture
def stored(project):
    for day in range(3):
        vsplit.run(project, data=people(100, 100 * day), append=True, batch=str(day))
    return project


def test_merges_batches_under_new_links(stored):
    links = set(stored.fragment("a")["_vsplit_link"].to_pylist())
    assert vsplit.compact(stored).rows == 300
    assert len(stored.parts("a")) == len(vsplit.status(stored).batches) == 1
    assert links.isdisjoint(stored.fragment("a")["_vsplit_link"].to_pylist())
    assert vsplit.verify(stored, data=people(300)).ok


def test_moves_the_table_to_todays_policy_without_the_source(stored):
    stored.update(encrypt=["id"], drop=["name"])
    stored["together"].append(["age", "illness"])
    assert [fragment.location for fragment in vsplit.compact(stored).fragments] == ["a", "b", "c"]
    assert vsplit.join(stored) == people(300).drop_columns("name") and vsplit.verify(stored).ok
    with pytest.raises(vsplit.UsageError, match="has no values for them: name"):
        vsplit.compact(stored | {"encrypt": ["id", "name"], "drop": []})


def test_destroys_no_column_by_default(stored):
    with pytest.raises(vsplit.UsageError, match="would destroy name"):
        vsplit.compact(stored | {"encrypt": ["id"], "other_columns": "drop"})


def test_does_not_launder_damage(stored):
    path = stored.parts("b")[1]
    path.write_bytes(path.read_bytes() + b" ")
    with pytest.raises(vsplit.IntegrityError):
        vsplit.compact(stored)
    assert len(stored.parts("a")) == 3


def test_status_tells_of_batches_sizes_keys_exposure_and_history(stored):
    status = vsplit.status(stored)
    assert [(batch.id, batch.rows) for batch in status.batches] == [("0", 100), ("1", 100), ("2", 100)]
    assert status.bytes == sum(path.stat().st_size for store in ("a", "b", "vault") for path in stored.parts(store))
    assert [(e.location, e.columns) for e in status.exposure] == [(f.location, f.columns) for f in status.fragments]
    assert [key.in_use for key in status.keys] == [True]
    vsplit.compact(stored)
    assert [event.operation for event in vsplit.status(stored).history] == ["append"] * 3 + ["compact"]


@pytest.mark.parametrize("verb", [vsplit.plan, vsplit.compact, vsplit.run])
@pytest.mark.parametrize(("anywhere", "warned"), [([], True), (["name"], False)])
def test_a_column_that_leaves_encrypt_by_default_draws_a_warning(project, verb, anywhere, warned):
    vsplit.run(project.with_source(people(20)))
    project.update(encrypt=["id"], other_columns="anywhere", anywhere=[*project.get("anywhere", ()), *anywhere])
    messages = [each.message for each in verb(project).warnings if each.kind == "no_longer_encrypted"]
    assert [message.startswith("[name] was stored encrypted") for message in messages] == [True] * warned


def test_an_append_that_advises_compact_says_what_that_would_expose(project, caplog):
    vsplit.run(project, data=people(20))
    project.update(encrypt=["id"], other_columns="anywhere")
    with pytest.raises(vsplit.PlanError, match="vsplit compact"):
        vsplit.run(project, data=people(20, 20), append=True, batch="2")
    assert "[name] was stored encrypted" in caplog.text
