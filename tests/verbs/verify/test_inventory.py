import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vsplit.format.layout import LINK
from vsplit.format.pointer import Pointer
from vsplit.verbs.verify import inventory
from vsplit.verbs.verify.rules import Holdings
from vsplit_connectors.errors import NotFound
from vsplit_connectors.stores import StoreOptions, open_store


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "t").mkdir()
    return tmp_path / "t"


def taken(folder):
    return inventory.take_inventory(
        open_store(str(folder.parent), StoreOptions()), "t", {"": "t"}, {}, 1, lambda rows: None
    )


@pytest.mark.parametrize(
    ("links", "in_order"), [([1, 2, 1 << 64], True), ([1, 1], False), ([2, 1], False), ([1 << 64, 5], False)]
)
def test_links_must_increase_strictly_over_all_their_bits(folder, links, in_order):
    column = pa.array([link.to_bytes(16, "big") for link in links], pa.binary(16))
    for rows in (1, 3):
        pq.write_table(pa.table({LINK: column}), folder / "x", row_group_size=rows)
        assert taken(folder).inside["t/x"].in_order == in_order


def test_parquet_is_known_by_content_and_damage_is_recorded(folder):
    (folder / "text.parquet").write_text("hello")
    (folder / "broken").write_bytes(b"PAR1 not a footer PAR1")
    found = {key: (file.is_parquet, file.damaged) for key, file in taken(folder).inside.items()}
    assert found == {"t/text.parquet": (False, False), "t/broken": (True, True)}


def test_a_file_that_is_deleted_while_it_is_read_is_not_damage(folder, monkeypatch):
    def vanish(*_):
        raise NotFound

    pq.write_table(pa.table({"a": [1]}), folder / "x")
    monkeypatch.setattr(inventory, "_read", vanish)
    assert taken(folder).inside == {}


def test_holdings_separate_current_parts_from_other_files(folder):
    pq.write_table(pa.table({"a": [{"inner": 1}]}), folder / "current")
    pq.write_table(pa.table({"b": [1]}), folder / "old")
    pq.write_table(pa.table({"c": [{"d": 1}]}), folder.parent / "stray")
    assert Holdings.of(taken(folder), {"": Pointer(1, "t", ("a",), ("current",), 1)}) == Holdings(
        {"a"}, {"a", "b"}, set("abcd"), {"inner"}
    )
