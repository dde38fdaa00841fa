import stat

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, people
from vsplit_connectors.stores import LocalStore


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people())
    return project


def test_writes_a_private_file_in_source_order_with_the_sources_types(stored):
    assert vsplit.join(stored, stored.root / "new" / "out.parquet").rows == 200
    assert pq.read_table(stored.root / "new" / "out.parquet") == people()
    assert stat.S_IMODE((stored.root / "new" / "out.parquet").stat().st_mode) == 0o600


def test_chosen_columns_need_only_the_stores_that_hold_them(stored):
    for path in (*stored.parts("a"), *stored.parts("vault")):
        path.unlink()
    assert vsplit.join(stored, columns=["visits", "ZIP"]) == people().select(["visits", "zip"])


def test_an_unknown_column_gets_a_suggestion(stored):
    with pytest.raises(vsplit.UsageError, match="Did you mean 'illness'"):
        vsplit.join(stored, columns=["ilness"])


@pytest.mark.parametrize("store", ["a", "b", "vault"])
@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_damage_in_the_last_batch_leaves_the_earlier_output_and_no_other_file(stored, store, name):
    batch = vsplit.run(stored, data=people(200, 200), append=True, batch="2").batch
    path = stored.root / store / "t" / batch / "part-00000.parquet"
    path.write_bytes(path.read_bytes().replace(b"PAR", b"PAX", 1))
    (stored.root / "out").mkdir()
    (stored.root / "out" / name).write_text("earlier")
    with pytest.raises(vsplit.IntegrityError, match="digest"):
        vsplit.join(stored, stored.root / "out" / name)
    assert [path.read_text() for path in stored.files("out")] == ["earlier"]


def test_a_missing_part_is_damage(stored):
    stored.parts("b")[0].unlink()
    with pytest.raises(vsplit.IntegrityError, match="is missing"):
        vsplit.join(stored)


def test_a_table_replaced_during_the_join_is_worth_a_retry(stored, monkeypatch):
    read, runs = LocalStore.read, [people(120)]

    def read_late(store, key):
        if key.endswith(".parquet") and runs:
            vsplit.run(stored, data=runs.pop())
        return read(store, key)

    monkeypatch.setattr(LocalStore, "read", read_late)
    with pytest.raises(vsplit.UnavailableError, match="another run"):
        vsplit.join(stored, columns=["age"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a/all.csv", "location 'a'"),
        ("vault/all.csv", "the vault"),
        ("x.txt", ".parquet or .csv"),
        ("source.parquet", "source"),
    ],
)
def test_refuses_an_output_that_would_leak_or_destroy(stored, name, message):
    with pytest.raises(vsplit.UsageError, match=message):
        vsplit.join(stored.with_source(people()), stored.root / name)


def test_no_table_yet_is_explained(project):
    with pytest.raises(vsplit.UsageError, match="`vsplit run` makes it"):
        vsplit.join(project)


def test_a_moved_table_still_opens(stored, tmp_path_factory):
    moved = tmp_path_factory.mktemp("moved") / "all"
    stored.root.rename(moved)
    assert vsplit.join(Project(moved)) == people() and vsplit.verify(Project(moved)).ok


def test_categories_come_back_in_their_order_with_the_unused_ones(tmp_path):
    scale = pa.DictionaryArray.from_arrays(pa.array([2, 0, None], pa.int8()), ["low", "middle", "high"], ordered=True)
    project = Project(tmp_path, {"other_columns": "anywhere"})
    vsplit.run(project, data=pa.table({"scale": scale}))
    assert vsplit.join(project)["scale"].chunk(0) == scale
