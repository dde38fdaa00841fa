"""One Parquet file of a fragment or of the vault.

A file's bytes depend only on the values and their order, and not on how they were held in memory.
"""

import base64
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from vsplit.crypto.links import LINK_BYTES, Links
from vsplit.format.layout import LINK
from vsplit.format.required_fields import writable
from vsplit.format.stored_types import convert, is_text
from vsplit_connectors.runtime.arrays import leaf_count, value_type
from vsplit_connectors.runtime.parquet import column_chunks, first_rows, read_leaves

LINK_FIELD = pa.field(LINK, pa.binary(LINK_BYTES), nullable=False)

# Each page and each batch has a fixed cost, and zstd does best on pages of up to 256 KiB.
WRITER_OPTIONS: dict[str, Any] = {
    "compression": "zstd",
    "store_schema": False,
    "max_rows_per_page": 32_000,
    "write_batch_size": 32_000,
}

_SAMPLE_ROWS = 20_000
_DISTINCT_SHARE = 0.7  # If more of the sample is distinct, a dictionary costs time and saves nothing.
# Text that is this distinct in the sample has about 60,000 values, so it still repeats often in this many rows.
_LONG_TEXT_SHARE, _LONG_TEXT_ROWS = 0.85, 300_000


def link_array(links: Links) -> pa.Array:
    return pa.Array.from_buffers(LINK_FIELD.type, len(links), [None, pa.py_buffer(np.ascontiguousarray(links))])


def links_of(array: pa.Array) -> Links:
    """The reverse of `link_array`."""
    return np.frombuffer(array.buffers()[1], ">u8", 2 * len(array), LINK_BYTES * array.offset).reshape(-1, 2)


def encode_part(
    schema: pa.Schema, groups: Iterable[pa.RecordBatch], cipher_key: bytes | None = None, *, sealed: bool = False
) -> pa.Buffer:
    """Write each of `groups` as a row group. There must be at least one.

    `cipher_key` encrypts the whole file. A `sealed` one is encrypted by the caller.
    """
    groups, sink = iter(groups), pa.BufferOutputStream()
    first = next(groups)
    repetitive = {name for name, array in zip(schema.names, first.columns, strict=True) if repeats(array)} - {LINK}
    held = pa.schema(
        field.with_type(pa.dictionary(pa.int32(), field.type))
        if field.name in repetitive and is_text(field.type)
        else field
        for field in schema
    )
    with pq.ParquetWriter(sink, held, **_options(schema, repetitive, cipher_key, sealed)) as writer:
        for group in itertools.chain([first], groups):
            arrays = [writable(_as_held(array, kind)) for array, kind in zip(group.columns, held.types, strict=True)]
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=held), row_group_size=max(1, len(group)))
        # The stored schema has plain types, because dictionary arrays are only a faster way to write.
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(schema.serialize())})
    return sink.getvalue()


def open_part(file: Any, cipher_key: bytes | None = None) -> pq.ParquetFile:
    """Open a part. A clear one that is in memory gives dictionary arrays for the text that has a dictionary."""
    options: dict[str, Any] = {"page_checksum_verification": True, "pre_buffer": False}
    if cipher_key:
        from pyarrow.parquet.encryption import create_decryption_properties

        # Column metadata of an encrypted file cannot be inspected, and the vault's columns seldom repeat.
        return pq.ParquetFile(file, decryption_properties=create_decryption_properties(cipher_key), **options)
    part = pq.ParquetFile(file, **options)
    # Finding the dictionaries reads a page of each text column, which a store would have to fetch.
    if not (isinstance(file, pa.BufferReader) and part.num_row_groups and part.metadata.num_rows):
        return part
    text = {field.name for field in part.schema_arrow if is_text(field.type)}
    columns = map(part.schema.column, range(len(part.schema)))
    leaves = [index for index, leaf in enumerate(columns) if leaf.path == leaf.name in text]
    chunks = column_chunks(file, part.metadata, 0, leaves)
    coded = [leaf for leaf, chunk in zip(leaves, chunks, strict=True) if chunk.has_dictionary_page]
    return pq.ParquetFile(file, metadata=part.metadata, read_dictionary=coded, **options)


def read_groups(part: pq.ParquetFile, columns: Sequence[str], most: int | None = None) -> Iterator[pa.RecordBatch]:
    """Picks columns by position: by name, `a.b` would also mean the field `b` of `a`. It stops after `most` rows."""
    leaves, start = {}, 0
    for field in part.schema_arrow:
        leaves[field.name] = range(start, start := start + leaf_count(field.type))
    wanted = [leaf for column in columns for leaf in leaves[column]]
    if most is not None:
        yield from (rows.select(columns) for rows in first_rows(part, wanted, most))
        return
    for group in range(part.num_row_groups):
        yield from read_leaves(part, group, wanted, use_threads=False).select(columns).to_batches()


def dictionary_paths(schema: pa.Schema, columns: set[str]) -> list[str]:
    """Return the paths for `use_dictionary`: those of `columns`, and all nested ones, for which Parquet decides."""
    flat = {field.name for field in schema if not field.type.num_fields}
    return [path for path in _leaf_paths(schema) if path in columns or path not in flat]


def _leaf_paths(schema: pa.Schema) -> list[str]:
    """Return the leaf paths that the writer's options refer to. Only writing an empty file reveals them."""
    sink = pa.BufferOutputStream()
    pq.ParquetWriter(sink, schema, store_schema=False).close()
    leaves = pq.read_metadata(pa.BufferReader(sink.getvalue())).schema
    return [leaves.column(index).path for index in range(len(leaves))]


def _options(schema: pa.Schema, repetitive: set[str], cipher_key: bytes | None, sealed: bool) -> dict[str, Any]:
    options = WRITER_OPTIONS | {"write_page_checksum": True}
    options["use_dictionary"], paths = dictionary_paths(schema, repetitive), _leaf_paths(schema)
    if cipher_key:
        from pyarrow.parquet.encryption import create_encryption_properties

        return options | {"encryption_properties": create_encryption_properties(cipher_key), "write_statistics": False}
    if sealed:
        return options | {"write_statistics": False}
    # Statistics cannot skip shuffled row groups, but query planners do use those of numeric columns.
    options["write_statistics"] = [field.name for field in schema if pa.types.is_primitive(field.type)]
    if LINK not in schema.names:
        return options
    return options | {
        "compression": dict.fromkeys(paths, "zstd") | {LINK: "none"},  # Links are random.
        "sorting_columns": [pq.SortingColumn(len(paths) - 1)],
    }


def repeats(array: pa.Array) -> bool:
    """Return whether a sample of `array` repeats enough to make a dictionary worth its cost."""
    sample = array[:_SAMPLE_ROWS]
    is_long_text = is_text(value_type(array.type)) and len(array) >= _LONG_TEXT_ROWS
    most = (_LONG_TEXT_SHARE if is_long_text else _DISTINCT_SHARE) * len(sample)
    if pa.types.is_dictionary(sample.type):
        if len(sample.dictionary) + 1 <= most:  # A null counts as one more value.
            return True
        sample = sample.dictionary.take(pc.unique(sample.indices))
    elif pa.types.is_decimal(sample.type) or pa.types.is_float16(sample.type):  # Arrow cannot hash all of these.
        sample = sample.view(pa.binary(sample.type.byte_width))
    elif not (is_text(sample.type) or pa.types.is_primitive(sample.type)):
        return False
    return len(pc.unique(sample)) <= most


def _as_held(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if not pa.types.is_dictionary(kind):
        return convert(array, kind)
    if not pa.types.is_dictionary(array.type):
        return convert(array, kind.value_type).dictionary_encode()
    return _with_fresh_dictionary(array, kind.value_type)


def _with_fresh_dictionary(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Rebuild the dictionary. Parquet stores it unchanged, so the source's would leak row order and others' values.

    The new one holds the values in use, in the order in which these rows first use them.
    """
    used = pc.unique(array.indices[:_SAMPLE_ROWS]).drop_null()
    if len(used) < len(array.dictionary):
        used = pc.unique(array.indices).drop_null()
    values = convert(array.dictionary.take(used), kind).dictionary_encode()  # A dictionary may repeat a value.
    codes = np.zeros(len(array.dictionary), np.int32)
    codes[used.to_numpy()] = values.indices.to_numpy()
    indices = pc.take(pa.array(codes), array.indices, boundscheck=False)
    return pa.DictionaryArray.from_arrays(indices, values.dictionary, safe=False)
