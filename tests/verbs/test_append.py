import pyarrow as pa
import pytest

import vsplit
from tests.projects import people
from vsplit_connectors.stores import LocalStore


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people(), append=True, batch="monday")
    return project


def append(project, data, batch="tuesday"):
    return vsplit.run(project, data=data, append=True, batch=batch)


def test_adds_rows_at_the_end_without_reading_or_rewriting_the_old(stored, monkeypatch):
    before, opened, open_file = {path: path.stat().st_mtime_ns for path in stored.parts("a")}, [], LocalStore.open
    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "open", lambda store, key: opened.append(key) or open_file(store, key))
        result = append(stored, people(100, 200))
    assert (result.rows, result.total_rows, result.batch_id) == (100, 300, "tuesday")
    assert all(result.batch in key for key in opened if key.endswith(".parquet"))
    assert all(path.stat().st_mtime_ns == time for path, time in before.items())
    assert vsplit.verify(stored, data=people(300)).ok


def test_reports_the_stored_plan_without_a_search(stored, monkeypatch):
    monkeypatch.delattr("vsplit.solver.solve")
    result = append(stored, people(100, 200))
    assert (result.optimal, result.lower_bound, len(result.fragments), result.changes) == (True, 2, 2, [])


def test_the_same_id_with_the_same_rows_in_any_order_adds_nothing(stored):
    shuffled = people().sort_by("age").select(people().column_names[::-1])
    assert [append(stored, data, "monday").rows for data in (people(), shuffled)] == [0, 0]
    assert vsplit.join(stored) == people()


@pytest.mark.parametrize(
    "other", [people(200, 1), people(199), pa.concat_tables([people(), people(1), people(1)])], ids=range(3)
)
def test_the_same_id_with_other_rows_is_an_error(stored, other):
    with pytest.raises(vsplit.UsageError, match="with other rows"):
        append(stored, other, "monday")


def test_a_late_retry_brings_no_erased_row_back_even_after_compaction(stored):
    vsplit.erase(stored, {"id": 0})
    vsplit.compact(stored)
    assert append(stored, people(), "monday").rows == 0
    assert vsplit.join(stored) == people()[1:]


def test_a_replaced_table_takes_the_id_again(stored):
    vsplit.run(stored, data=people(100, 500))
    assert append(stored, people(), "monday").total_rows == 300


def test_a_tiny_batch_draws_a_warning_and_one_under_the_minimum_is_refused(stored, caplog):
    append(stored, people(100, 200))
    assert "collude" not in caplog.text
    append(stored, people(99, 300), "wednesday")
    assert "only 99 rows" in caplog.text
    with pytest.raises(vsplit.UsageError, match="min_batch_rows"):
        append(stored | {"min_batch_rows": 500}, people(499), "thursday")
    assert vsplit.status(stored).rows == 399


def test_an_empty_day_adds_nothing_and_keeps_its_id_free(stored):
    assert append(stored, people(0)).batch is None
    assert append(stored, people(100, 200)).rows == 100


def test_takes_the_tables_types_or_fails(stored):
    more = people(100, 200)
    append(stored, more.set_column(2, "age", more["age"].cast(pa.int8())))
    assert vsplit.join(stored) == people(300)
    with pytest.raises(vsplit.UsageError, match="age") as error:
        append(stored, more.set_column(2, "age", more["name"]), "wednesday")
    assert "NAME-" not in str(error.value)


def test_a_plan_that_the_policy_no_longer_allows_gets_no_more_rows(stored):
    stored["together"] = [["age", "illness"], ["zip", "sex"], ["visits"]]
    with pytest.raises(vsplit.PlanError, match="vsplit compact"):
        append(stored, people())


def test_a_location_that_lacks_the_earlier_rows_gets_no_more(stored):
    stored["locations"]["a"] = str(stored.root / "typo")
    with pytest.raises(vsplit.IntegrityError, match="is missing"):
        append(stored, people())
    assert not (stored.root / "typo").exists()


@pytest.mark.parametrize("options", [{"append": True}, {"batch": "x"}, {"append": True, "batch": "a\nb"}], ids=range(3))
def test_append_and_batch_go_together(project, options):
    with pytest.raises(vsplit.UsageError, match="batch"):
        vsplit.run(project, data=people(), **options)


@pytest.mark.parametrize(
    ("erased", "compact", "words"),
    [(200, False, "200 of its 200 rows"), (3, False, "3 of its 200 rows"), (3, True, "rows, perhaps of this batch,")],
)
def test_a_repeat_says_that_its_rows_were_erased_since(stored, erased, compact, words):
    append(stored, people(100, 200))
    vsplit.erase(stored, {"id": list(range(erased))})
    assert not append(stored, people(100, 200)).warnings
    if compact:
        vsplit.compact(stored)
    (warning,) = append(stored, people(), "monday").warnings
    assert warning.kind == "erased_since" and f"{words} were erased since" in warning.message
