"""One flipped bit in a Parquet footer must give an error or all the rows. Arrow can abort the process instead."""

import io
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow.parquet import encryption

from vsplit.engine.damage import damage_to
from vsplit.errors import IntegrityError
from vsplit.format.part import LINK_FIELD, encode_part, link_array, open_part, read_groups
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import SourceOptions, open_source

TEXTS = ["a", "b", None, "a"] * 5


def with_a_flipped_bit(good):
    for position in range(len(good) - pq.read_metadata(io.BytesIO(good)).serialized_size - 8, len(good) - 8):
        for bit in (0, 3):
            yield good[:position] + bytes([good[position] ^ 1 << bit]) + good[position + 1 :]


def rows_in(path):
    return sum(map(len, open_source(SourceOptions(str(path))).read(1 << 28).batches))


def test_a_source_is_refused_or_gives_every_row(tmp_path):
    path, counts = tmp_path / "t.parquet", set()
    pq.write_table(pa.table({"x": TEXTS}), path, store_schema=False)
    for bad in with_a_flipped_bit(path.read_bytes()):
        path.write_bytes(bad)
        with suppress(SourceError):
            counts.add(rows_in(path))
    assert counts == {len(TEXTS)}


def test_a_source_with_a_clear_footer_and_encrypted_columns_is_refused(tmp_path):
    class Kms(encryption.KmsClient):
        def wrap_key(self, key, name):
            return key.hex()

    keys = encryption.EncryptionConfiguration("footer", column_keys={"own": ["x"]}, plaintext_footer=True)
    factory = encryption.CryptoFactory(lambda config: Kms())
    secret = factory.file_encryption_properties(encryption.KmsConnectionConfig(), keys)
    pq.write_table(pa.table({"x": TEXTS}), tmp_path / "t.parquet", encryption_properties=secret)
    with pytest.raises(SourceError, match="encrypted"):
        rows_in(tmp_path / "t.parquet")


@pytest.mark.parametrize("stream", [io.BytesIO, pa.BufferReader])
def test_a_part_is_read_or_reported_as_damaged(stream):
    schema, links = pa.schema([("x", pa.string()), LINK_FIELD]), np.arange(40).reshape(-1, 2).astype(">u8")
    good = encode_part(schema, [pa.record_batch([pa.array(TEXTS), link_array(links)], schema=schema)]).to_pybytes()
    outcomes = set()
    for bad in with_a_flipped_bit(good):
        try:
            with damage_to("the part"):
                list(read_groups(open_part(stream(bad)), schema.names))
            outcomes.add("read")
        except IntegrityError:
            outcomes.add("damaged")
    assert outcomes == {"read", "damaged"}
