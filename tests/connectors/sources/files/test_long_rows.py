import bz2
import gzip

import pyarrow as pa
import pytest

from tests.connectors.sources.reading import refusal

MIB = 1 << 20
CODECS = {"gzip": gzip.compress, "bz2": bz2.compress, "zstd": lambda data: pa.compress(data, "zstd", asbytes=True)}


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(
    ("name", "start", "line"), [("t.csv", b"", 1), ("t.csv", b"a,b\n1,", 2), ("t.jsonl", b'{"a": 1}\n{"a": "', 2)]
)
def test_a_long_row_is_refused_without_reading_far_beyond_the_limit(file, codec, name, start, line):
    """The file is damaged just after the limit, so a reader that goes on reports the damage instead."""
    first, more = map(CODECS[codec], (start + b"x", b"x" * MIB))
    message = refusal(file(first + more * 67 + b"damage", name))
    assert f"line {line}: the row is longer than 64 MiB" in message


def test_an_endless_quoted_cell_is_refused_without_reading_far_beyond_the_limit(file):
    first, more = (pa.compress(data, "zstd", asbytes=True) for data in (b'a,b\n1,"', b"x\n" * (MIB // 2)))
    assert "line 2: the row is longer than 64 MiB" in refusal(file(first + more * 70 + b"damage"))


def test_a_row_of_endless_cells_is_refused(file):
    assert "line 2: the row has more cells" in refusal(file("a,b\n" + '"x",' * 100_000 + "\n"), delimiter=",")
