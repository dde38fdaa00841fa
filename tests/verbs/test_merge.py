import pyarrow as pa
import pytest

import vsplit
from tests.projects import contents_of, copy_over, kinds, people
from vsplit.engine.sorter import Sorter


@pytest.fixture
def stored(project):
    project.update(write="merge", primary_key=["id"], delete_flag="gone")
    for first in (0, 200):
        merge(project, people(200, first), f"from {first}")
    return project


def merge(project, rows, batch="tonight", gone=(), **options):
    flags = pa.array([i in gone for i in rows["id"].to_pylist()], pa.bool_())
    return vsplit.run(project, data=rows.append_column("gone", flags), batch=batch, **options)


def older(rows):
    return rows.set_column(2, "age", pa.array([age + 100 for age in rows["age"].to_pylist()]))


def counts(result):
    return result.inserted, result.updated, result.deleted, result.unchanged


def test_updates_deletes_and_inserts_in_one_commit_and_rewrites_only_the_batches_that_change(stored):
    untouched = vsplit.status(stored).batches[0].name
    result = merge(stored, pa.concat_tables([people(5), older(people(10, 300)), people(20, 390)]), gone={390, 391, 405})
    assert counts(result) == (9, 10, 2, 13) and (result.rows, result.total_rows) == (19, 407)
    wanted = pa.concat_tables([people(300), older(people(10, 300)), people(80, 310), people(13, 392), people(4, 406)])
    assert vsplit.join(stored).sort_by("id") == wanted
    status = vsplit.status(stored)
    assert status.batches[0].name == untouched and status.format == 1 and "gone" not in status.columns
    assert vsplit.verify(stored, data=wanted).ok
    assert [problem.kind for problem in vsplit.verify(stored, data=older(wanted)).problems] == ["source_mismatch"]


def test_rows_that_come_again_rewrite_nothing(stored):
    before = stored.parts(".")
    result = merge(stored, people(400))
    assert counts(result) == (0, 0, 0, 400) and result.batch is None and stored.parts(".") == before


def test_a_late_retry_undoes_no_later_change(stored):
    merge(stored, people(10), "monday")
    merge(stored, older(people(10)), "tuesday", gone={3})
    assert counts(merge(stored, people(10), "monday")) == (0, 0, 0, 0)
    assert min(vsplit.join(stored).sort_by("id")[:9]["age"].to_pylist()) >= 100
    with pytest.raises(vsplit.UsageError, match="other rows"):
        merge(stored, older(people(10)), "tuesday")


def test_a_merged_row_keeps_its_value_in_a_column_that_the_batch_lacks(stored):
    result = merge(stored, older(people(4, 398)).drop_columns(["name", "zip"]))
    assert counts(result) == (2, 2, 0, 0) and "missing_column" in kinds(result)
    assert vsplit.join(stored)[-4:]["name"].to_pylist() == ["NAME-000398", "NAME-000399", None, None]


@pytest.mark.parametrize("write", ["replace", "append", "merge"])
def test_a_key_that_repeats_or_is_null_is_refused_by_row_number(stored, write):
    batch = None if write == "replace" else "tonight"
    with pytest.raises(vsplit.UsageError, match="row 4 repeats row 2") as error:
        merge(stored, pa.concat_tables([people(3, 7770), people(1, 7771)]), batch, write=write)
    assert "7771" not in str(error.value)
    with pytest.raises(vsplit.UsageError, match="row 2 has no value for 'id'"):
        merge(stored, people(2).set_column(0, "id", pa.array([900, None])), batch, write=write)
    assert vsplit.join(stored) == people(400)


def test_an_append_of_a_stored_key_is_refused(stored):
    with pytest.raises(vsplit.UsageError, match=r"row\(s\) 1, 2\. .*--merge"):
        merge(stored, people(5, 398), append=True)


@pytest.mark.parametrize(("write", "total"), [("replace", 2), ("append", 402)])
def test_a_flagged_row_is_never_stored(stored, write, total):
    result = merge(stored, people(3, 500), None if write == "replace" else "tonight", gone={501}, write=write)
    assert result.total_rows == total and vsplit.join(stored)[-2:]["id"].to_pylist() == [500, 502]


def test_a_flag_that_is_neither_true_nor_false_is_refused(stored):
    assert vsplit.run(stored, data=people(3).append_column("gone", [["Y", " no", None]]), batch="a").deleted == 1
    with pytest.raises(vsplit.UsageError, match=r"row 2: .* neither"):
        vsplit.run(stored, data=people(2).append_column("gone", [["1", "maybe"]]), batch="b")


def test_deleting_every_row_leaves_a_table_that_shows_its_columns(stored):
    assert merge(stored, people(400), gone=range(400)).total_rows == 0
    assert vsplit.join(stored) == people(0) and vsplit.verify(stored).ok


def test_rows_that_shared_a_key_before_it_was_declared_are_all_replaced(project):
    vsplit.run(project, data=pa.concat_tables([people(3), people(1)]))
    result = vsplit.run(project | {"primary_key": "id"}, data=people(1), write="merge", batch="a")
    assert counts(result) == (0, 1, 1, 0) and vsplit.join(project).sort_by("id") == people(3)


def test_keys_that_do_not_fit_in_memory(project, monkeypatch):
    project.update(write="merge", primary_key=["name", "id"])
    vsplit.run(project, data=people(18_000), batch="a", memory="1MB")
    rows = pa.concat_tables([people(9_000, 15_000), older(people(9_000))]).sort_by("age")
    spilled, spill = set(), Sorter.spill
    monkeypatch.setattr(Sorter, "spill", lambda self: (spilled.add(type(self.order).__name__), spill(self)))
    assert counts(vsplit.run(project, data=rows, batch="b", memory="1MB")) == (6_000, 9_000, 0, 3_000)
    assert "NumberOrder" in spilled
    assert vsplit.join(project).sort_by("id") == pa.concat_tables([older(people(9_000)), people(15_000, 9_000)])


def test_the_config_chooses_the_way_and_a_flag_overrides_it(stored, cli):
    config = stored.with_source(people(100)).save()
    forgotten = cli("run", config)
    assert forgotten.code == 2 and "--batch" in forgotten.err
    assert cli("run", config, "--merge", "--replace", "--batch", "a").code == 2
    assert cli("run", config, "--batch", "a", "--json").json["unchanged"] == 100
    assert cli("run", config, "--replace", "--json").json["total_rows"] == 100


def test_a_deleted_rows_value_leaves_the_list_of_categories(project):
    project.update(write="merge", primary_key=["id"], delete_flag="gone")
    rows = people(3).set_column(1, "name", people(3)["name"].dictionary_encode())
    merge(project, rows, "first")
    assert "small_batch" in kinds(merge(project, rows[:1], gone={0}))
    assert vsplit.join(project)["name"].combine_chunks().dictionary.to_pylist() == ["NAME-000001", "NAME-000002"]


def test_a_merge_on_a_restored_vault_is_refused_and_changes_nothing(stored):
    copy_over(stored.root / "vault", stored.root / "backup")
    merge(stored, people(10), "monday", gone={3})
    copy_over(stored.root / "backup", stored.root / "vault")
    before = contents_of(stored.root)
    for batch in ("from 0", "monday", "tuesday"):
        with pytest.raises(vsplit.IntegrityError):
            merge(stored, older(people(200)), batch)
    assert contents_of(stored.root) == before
