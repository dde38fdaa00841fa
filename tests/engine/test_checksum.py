import hashlib
from datetime import date
from decimal import Decimal
from struct import pack

import pyarrow as pa
import pytest

from vsplit.engine.checksum import Checksum

PAIRS = [(0, 1), (0.0, float("nan")), (True, False), ("", "a"), (b"a", b"aa"), (Decimal(1), Decimal(2))]
PAIRS += [(date(2020, 1, 1), date(2020, 1, 2)), ([], [None, 1]), ({"a": None}, {"a": "x"})]


def digest(*chunks):
    result = Checksum(1)
    for chunk in chunks:
        result.add(pa.record_batch([chunk], ["x"]))
    return result.value()


@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_it_depends_on_the_values_and_their_order_and_not_on_the_batches(one, other):
    column = pa.array([one, None, other])
    orders = [[0, 1, 2], [2, 1, 0], [1, 0, 2], [0, 2, 1], [0, 0, 2], [0, 2], [1, 1, 1]]
    assert len({digest(column.take(order)) for order in orders}) == len(orders)
    assert digest(column[:1], column[1:2], column[2:]) == digest(column)


@pytest.mark.parametrize("values", [[1, 2], ["a", "bb"]])
def test_what_lies_under_a_null_does_not_count(values):
    full = pa.array(values)
    masked = pa.Array.from_buffers(full.type, 2, [pa.py_buffer(b"\x01"), *full.buffers()[1:]])
    assert digest(masked) == digest(pa.array([values[0], None]))


def test_text_cannot_move_between_rows_unseen():
    assert digest(pa.array(["ab", "c"])) != digest(pa.array(["a", "bc"]))


def test_a_dictionary_counts_as_its_values():
    texts = pa.array(["b", None, "a", "b"])
    assert digest(texts.dictionary_encode()) == digest(texts.cast(pa.large_string())) == digest(texts)


def test_it_is_what_the_format_page_says():
    def sha(*pieces):
        return b"".join(hashlib.sha256(piece).digest() for piece in pieces)

    checksum = Checksum(2)
    checksum.add(pa.record_batch({"n": pa.array([7, None, 8], pa.int16()), "s": [None, "ab", "c"]}))
    columns = sha(pack("<q", 1), b"", pack("<2h", 7, 8), pack("<q", 0), pack("<2I", 2, 1), b"abc")
    assert checksum.value() == sha(columns)[:16]


def test_a_long_batch_is_hashed_in_chunks_as_the_format_page_says():
    column = pa.array([None if i % 9 == 0 else i for i in range(2 * 65_536 + 5)])
    chunks = [digest(column.slice(start, 65_536)) for start in range(0, len(column), 65_536)]
    assert digest(column[:10], column[10:70_000], column[70_000:]) == hashlib.sha256(b"".join(chunks)).digest()[:16]
