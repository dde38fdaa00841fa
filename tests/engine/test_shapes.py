"""Tables with many columns, and tables in which a few rows have most of the bytes."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vsplit
from tests.projects import Project, kinds
from vsplit.engine import read
from vsplit.engine.intake import Intake
from vsplit.engine.long_cells import long_bytes
from vsplit.engine.orders import PositionOrder
from vsplit.engine.sorter import Sorter, numbered, numbers_of
from vsplit.format.schema import TableSchema
from vsplit_connectors.runtime.scratch import Scratch
from vsplit_connectors.sources import SourceOptions, open_source

TEXTS = st.none() | st.builds("x".__mul__, st.sampled_from([0, 1, 64, 65, 300]))
NOTES = ["x" * 20_000 if 1000 <= row < 1200 else "short" for row in range(4000)]


def text_bytes(rows):
    return sum(map(len, rows["note"].to_pylist()))


@given(st.lists(st.tuples(TEXTS, st.none() | st.lists(TEXTS, max_size=3), st.integers(0, 12))), st.integers(0, 3))
def test_long_cells_are_found_however_they_are_held(rows, skipped):
    texts = pa.array([text for text, _, _ in rows], pa.string())
    columns = [
        texts,
        texts.dictionary_encode(),
        pa.StructArray.from_arrays([texts.cast(pa.large_binary())], ["text"]),
        pa.array([many for _, many, _ in rows], pa.list_(pa.string())),
        pa.array([[0] * count for _, _, count in rows], pa.list_(pa.int64())),
    ]
    cells = [[*[len(text or "")] * 3, sum(4 + len(t or "") for t in many or ()), 8 * n] for text, many, n in rows]
    wanted = [sum(size for size in row if size > 64) for row in cells[skipped:]]
    found = long_bytes(pa.record_batch(columns, list("abcde"))[skipped:])
    assert found is None if not any(wanted) else found.tolist() == wanted


@pytest.mark.parametrize("encoded", [False, True])
def test_a_stretch_fits_in_memory_though_neighbours_have_all_the_long_texts(encoded):
    sorter, notes = Sorter(PositionOrder(4000), 200_000), pa.array(NOTES)
    for numbers in np.random.default_rng(0).permutation(4000).astype(np.uint64).reshape(-1, 100):
        own = notes.take(numbers)
        sorter.add_or_spill(numbered(pa.record_batch({"note": own.dictionary_encode() if encoded else own}), numbers))
    stretches = [stretch.gather() for stretch in sorter.sorted()]
    assert [(n, t) for s in stretches for n, t in zip(numbers_of(s), s["note"].to_pylist(), strict=True)] == list(
        enumerate(NOTES)
    )
    assert max(map(text_bytes, stretches)) <= 200_000


@pytest.mark.parametrize("encoded", [False, True])
def test_the_intake_cuts_by_the_bytes_that_rows_really_have(encoded):
    rows = pa.record_batch({"note": pa.array(NOTES).dictionary_encode() if encoded else NOTES, "gone": [0, 1] * 2000})
    intake = Intake(TableSchema(pa.schema({"note": pa.string()})), {"note": "note"}, "gone")
    pieces = list(intake.kept([rows], 100_000))
    assert [text for piece in pieces for text in piece["note"].to_pylist()] == NOTES[::2]
    assert max(map(text_bytes, pieces)) <= 2 * 100_000


def test_short_batches_are_joined_unless_their_categories_would_overflow():
    def pieces(values_in_each):
        kind = pa.dictionary(pa.int8(), pa.string())
        texts = [[f"{batch} {value}" for value in range(values_in_each)] for batch in range(10)]
        batches = [pa.record_batch({"note": pa.array(own, kind)}) for own in texts]
        found = list(Intake(TableSchema(batches[0].schema), {"note": "note"}).kept(batches, 100_000))
        assert [text for piece in found for text in piece["note"].to_pylist()] == [t for own in texts for t in own]
        return len(found)

    assert (pieces(10), pieces(100)) == (1, 10)


@pytest.mark.parametrize("links", ["stored", "implicit"])
def test_parts_stay_small_and_every_verb_keeps_the_long_texts(tmp_path, links):
    data = pa.table({"id": range(4000), "a": [1] * 4000, "b": [2] * 4000, "note": NOTES, "secret": NOTES})
    policy = {"encrypt": ["id", "secret"], "forbidden": [["a", "b"]], "other_columns": "anywhere", "links": links}
    project = Project(tmp_path, policy)
    vsplit.run(project, data=data, memory="7MB")
    parts = [path for path in project.root.rglob("*.parquet") if "vault" not in path.parts]
    assert max(text_bytes(pq.read_table(path)) for path in parts if "note" in pq.read_schema(path).names) < 550_000
    assert len(project.parts("vault")) >= 4_000_000 // 520_000
    assert vsplit.erase(project, {"id": 0}, memory="7MB").rows_erased == 1
    assert vsplit.verify(project, data=data[1:], memory="7MB").ok and vsplit.join(project, memory="7MB") == data[1:]


def test_long_texts_get_small_row_groups_with_any_budget(tmp_path):
    data = pa.table({"a": range(1000), "b": range(1000), "note": ["x" * 20_000] * 1000})
    project = Project(tmp_path, {"forbidden": [["a", "b"]], "together": [["a", "note"]]})
    vsplit.run(project, data=data)
    (file,) = (f for f in map(pq.ParquetFile, project.parts("a") + project.parts("b")) if "note" in f.schema.names)
    assert [file.metadata.row_group(index).num_rows for index in range(file.num_row_groups)] == [420, 420, 160]
    assert vsplit.join(project) == data


@pytest.mark.parametrize("lost", [slice(0, 1), slice(None)], ids=["one part", "all parts"])
def test_gaps_are_filled_without_gathering_all_long_texts(tmp_path, monkeypatch, lost):
    data = pa.table({"a": range(4000), "b": range(4000), "note": NOTES})
    project = Project(tmp_path, {"forbidden": [["a", "b"]], "together": [["a", "note"]], "spare": True})
    vsplit.run(project, data=data, memory="3MB")
    for path in [path for path in project.parts("a") + project.parts("b") if "note" in pq.read_schema(path).names][
        lost
    ]:
        path.unlink()
    sizes = []
    monkeypatch.setattr(read, "bounded", lambda rows, size: sizes.append(text_bytes(rows)) or [rows])
    assert vsplit.join(project, memory="3MB") == data and max(sizes) < 1_000_000


@pytest.mark.parametrize("column", ["note", "secret"])
def test_a_part_that_does_not_fit_is_reported_and_the_advice_helps(tmp_path, monkeypatch, remote, column):
    monkeypatch.setattr("vsplit.engine.copies._BEYOND_BUDGET", 0)
    texts = [f"{row:05}" * 600 for row in range(1000)]
    data = pa.table({"a": range(1000), "b": range(1000), "note": texts, "secret": texts})
    project = Project(tmp_path, {"encrypt": ["secret"], "forbidden": [["a", "b"]], "other_columns": "anywhere"})

    def warnings(memory):
        joined = vsplit.join(project, tmp_path / "joined.csv", columns=[column], memory=memory)
        return kinds(joined), kinds(vsplit.query(project, f"select {column} from t", tmp_path / "q.csv", memory=memory))

    vsplit.run(project, data=data)
    assert (warnings("20MB"), warnings("2MB")) == (([], []), (["memory"], ["memory"]))
    vsplit.compact(project, memory="2MB")
    assert warnings("2MB") == ([], [])


@pytest.mark.parametrize(
    ("rows", "group_rows", "expected"), [(1000, 1000, ["memory"]), (1000, 100, []), (30_000, 30_000, [])]
)
def test_a_source_that_may_have_a_huge_page_is_reported(tmp_path, monkeypatch, rows, group_rows, expected):
    monkeypatch.setattr("vsplit_connectors.sources.files.parquet._BEYOND_MEMORY", 0)
    texts = [f"{row:05}" * (1_000_000 // rows) for row in range(rows)]
    pq.write_table(pa.table({"a": range(rows), "note": texts}), tmp_path / "s.parquet", row_group_size=group_rows)
    project = Project(tmp_path, {"forbidden": [["a", "note"]], "source": str(tmp_path / "s.parquet")})
    assert kinds(vsplit.run(project, memory="4MB")) == expected


@pytest.mark.parametrize("repeats", [1, 10])
def test_a_large_dictionary_of_a_source_does_not_come_with_every_batch(tmp_path, repeats):
    data = pa.table({"note": ["short"] * 3000 + [f"{row:05}" * 2000 for row in range(300)] * repeats})
    pq.write_table(data, tmp_path / "s.parquet", row_group_size=3000, dictionary_pagesize_limit=1 << 30)
    batches = list(open_source(SourceOptions(str(tmp_path / "s.parquet"))).read(8_000_000).batches)
    assert max(batch.get_total_buffer_size() for batch in batches) < 2_000_000
    assert [text for batch in batches for text in batch["note"].to_pylist()] == data["note"].to_pylist()


def test_a_wide_spill_is_stored_in_few_blocks(monkeypatch):
    counts, put = [], Scratch.put

    def counting(scratch, schema, blocks):
        counts.append(len(blocks := list(blocks)))
        return put(scratch, schema, blocks)

    monkeypatch.setattr(Scratch, "put", counting)
    sorter, numbers = Sorter(PositionOrder(2000), 500_000), np.random.default_rng(0).permutation(2000).astype(np.uint64)
    sorter.add_or_spill(numbered(pa.record_batch({f"c{index}": numbers for index in range(100)}), numbers))
    assert [value for s in sorter.sorted() for value in s.gather()["c99"].to_pylist()] == list(range(2000))
    assert len(counts) == 1 and counts[0] <= 5
