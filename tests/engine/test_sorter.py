import numpy as np
import pyarrow as pa
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from vsplit.crypto.table_key import NotAuthentic
from vsplit.engine import arrays, orders
from vsplit.engine.orders import LinkOrder, PositionOrder, positions_of
from vsplit.engine.sorter import Sorter, numbered, numbers_of

KEY = bytes(range(32))


def link(number):
    return Cipher(algorithms.AES(KEY), modes.ECB()).encryptor().update(number.to_bytes(8) + bytes(8))


def sort(order, numbers, memory, chunk=100):
    sorter = Sorter(order, memory)
    for start in range(0, len(numbers), chunk):
        own = np.array(numbers[start : start + chunk], np.uint64)
        text = pa.array([str(n % 7) for n in own])
        sorter.add(numbered(pa.record_batch({"text": text.dictionary_encode() if start % 3 else text}), own))
        if sorter.held > memory:
            sorter.spill()
    stretches = [stretch.gather() for stretch in sorter.sorted()]
    result = [int(number) for rows in stretches for number in numbers_of(rows)]
    assert [text for rows in stretches for text in rows["text"].to_pylist()] == [str(n % 7) for n in result]
    return result, max(map(len, stretches), default=0)


@pytest.mark.parametrize("memory", [10**9, 20_000, 500], ids=["in memory", "spilled", "dealt twice"])
def test_order_is_global_and_stretches_fit_in_memory(memory):
    numbers = list(range(0, 9000, 3))
    result, longest = sort(LinkOrder(KEY), numbers, memory, chunk=500)
    assert result == sorted(numbers, key=link) and longest * 40 <= memory
    shuffled = np.random.default_rng(0).permutation(3000).tolist()
    assert sort(PositionOrder(3000), shuffled, memory, chunk=500)[0] == list(range(3000))


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2, 2**63, 2**64 - 1]), st.integers(0, 2**64 - 1)), unique=True))
def test_links_that_agree_in_their_leading_bits_are_still_ordered(halves):
    links = np.array(halves, ">u8").reshape(-1, 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(orders, "to_links", lambda key, numbers: links[numbers])
        assert [halves[i] for i in LinkOrder(KEY).argsort(np.arange(len(halves), dtype=np.uint64))] == sorted(halves)


@pytest.mark.parametrize("positions", [[0, 0, 2], [0, 1, 3]])
def test_a_repeated_or_missing_record_is_noticed(positions):
    with pytest.raises(NotAuthentic):
        PositionOrder(4).argsort(np.array(positions, np.uint64))


def test_gaps_between_record_numbers_are_closed_and_a_number_in_a_gap_is_refused():
    runs = [(5, 2), (50, 0), (2**40, 3)]
    assert positions_of(np.array([2**40 + 2, 5, 6, 2**40], np.uint64), runs).tolist() == [4, 0, 1, 2]
    for number in (0, 7, 50, 2**40 + 3):
        with pytest.raises(NotAuthentic):
            positions_of(np.array([number], np.uint64), runs)


def test_columns_too_large_for_32_bit_offsets_are_widened_at_any_depth(monkeypatch):
    monkeypatch.setattr(arrays, "_WIDE", 1)
    kind = pa.struct([("texts", pa.list_(pa.string())), ("map", pa.map_(pa.string(), pa.binary()))])
    chunk = pa.array([{"texts": ["a", None], "map": [("k", b"v")]}, None], kind)
    wide = arrays.concat_arrays([chunk, chunk])
    assert wide.type.field("texts").type == pa.large_list(pa.field("element", pa.large_string()))
    assert arrays.convert(wide[2:], kind) == chunk
