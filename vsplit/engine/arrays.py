"""Concatenates, measures and aligns Arrow batches whose text may or may not be dictionary-encoded."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.format.stored_types import LISTS, convert, is_text, list_parts
from vsplit_connectors.runtime.arrays import value_type
from vsplit_connectors.runtime.threads import in_parallel

_WIDE = 1 << 30  # Larger arrays get 64-bit offsets, since 32-bit ones end at 2 GiB.


def concat(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    schema = batches[0].schema
    if len(batches) == 1 or any(batch.schema != schema for batch in batches):
        return pa.RecordBatch.from_arrays(list(_concat_columns(batches)), schema.names)
    # Arrow joins all columns of a fixed width in one call, which matters if there are many.
    is_fixed = list(map(pa.types.is_primitive, schema.types))
    fixed, others = ([index for index, own in enumerate(is_fixed) if own == wanted] for wanted in (True, False))
    joined = iter(pa.concat_batches([batch.select(fixed) for batch in batches]).columns)
    rest = _concat_columns([batch.select(others) for batch in batches])
    return pa.RecordBatch.from_arrays([next(joined if own else rest) for own in is_fixed], schema.names)


def _concat_columns(batches: Sequence[pa.RecordBatch]) -> Iterator[pa.Array]:
    return map(concat_arrays, zip(*(batch.columns for batch in batches), strict=True))


def concat_arrays(chunks: Sequence[pa.Array]) -> pa.Array:
    """The result may have wider offsets than the chunks. `convert` narrows a slice of it again."""
    if len(chunks) == 1:
        return chunks[0]
    dictionaries = [chunk.dictionary for chunk in chunks if isinstance(chunk, pa.DictionaryArray)]
    plain = {value_type(chunk.type) for chunk in chunks}
    if len(plain) == 1 and len(dictionaries) == len(chunks):
        entries = sum(map(len, dictionaries))
        if entries <= sum(map(len, chunks)) // 2 and sum(each.nbytes for each in dictionaries) < _WIDE:
            return _concat_encoded(chunks)
    kind = next(iter(plain))
    if len(plain) > 1 or _is_larger(chunks, _WIDE):
        kind = _widened(kind)
    return pa.concat_arrays([_decoded(chunk, kind) for chunk in chunks])


def replaced(values: pa.Array, where: np.ndarray, others: pa.Array) -> pa.Array:
    """Take `others` in place of `values` in the rows that `where` marks. The two may be encoded differently."""
    return concat_arrays([values, others]).take(np.arange(len(values)) + where * len(values))


def _concat_encoded(chunks: Sequence[pa.Array]) -> pa.Array:
    """Merge the dictionaries. The indices are as narrow as possible, so that more of them fit in the CPU cache."""
    merged = pa.concat_arrays([chunk.dictionary for chunk in chunks]).dictionary_encode()
    count = len(merged.dictionary)
    codes = merged.indices.cast(pa.int8() if count < 1 << 7 else pa.int16() if count < 1 << 15 else pa.int32())
    starts = accumulate((len(chunk.dictionary) for chunk in chunks), initial=0)
    indices = [pc.take(codes[start:], c.indices, boundscheck=False) for c, start in zip(chunks, starts, strict=False)]
    return pa.DictionaryArray.from_arrays(pa.concat_arrays(indices), merged.dictionary, safe=False)


def with_usual_indices(array: pa.Array) -> pa.Array:
    """Give a dictionary array 32-bit indices, which sources produce and writers expect."""
    if not pa.types.is_dictionary(array.type):
        return array
    return pa.DictionaryArray.from_arrays(array.indices.cast(pa.int32()), array.dictionary, safe=False)


def without_long_dictionaries(batch: pa.RecordBatch, most: int) -> pa.RecordBatch:
    """Decode each column whose dictionary has over `most` bytes."""
    arrays = [
        _decoded(a, _widened(a.type.value_type)) if pa.types.is_dictionary(a.type) and a.dictionary.nbytes > most else a
        for a in batch.columns
    ]
    return pa.RecordBatch.from_arrays(arrays, batch.schema.names)


def decoded_size(array: pa.Array) -> int:
    """Estimate the size of the values in bytes. The result does not depend on their encoding or chunking."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return decoded_size(array.storage)
    if pa.types.is_dictionary(kind):
        lengths = pc.take(pc.binary_length(array.dictionary), array.indices, boundscheck=False)
        return 4 * len(array) + int(pc.sum(lengths, min_count=0).as_py())
    if is_text(kind):
        return 4 * len(array) + int(pc.sum(pc.binary_length(array), min_count=0).as_py())
    if pa.types.is_struct(kind):
        return sum(map(decoded_size, array.flatten()))
    if isinstance(kind, LISTS):
        return 4 * len(array) + decoded_size(list_parts(array)[1])
    return len(array) * fixed_width(kind)


def fixed_width(kind: pa.DataType) -> int:
    """Return the bytes of one value, for a type whose values all have the same size."""
    return 0 if pa.types.is_null(kind) else max(1, int(kind.bit_width) // 8)


def bounded(batch: pa.RecordBatch, size: int = _WIDE) -> Iterator[pa.RecordBatch]:
    """Halve `batch` until each piece, decoded, has at most `size` bytes, and so fits 32-bit offsets again."""
    if len(batch) > 1 and _is_larger(batch.columns, size):
        yield from bounded(batch.slice(0, len(batch) // 2), size)
        yield from bounded(batch.slice(len(batch) // 2), size)
    else:
        yield batch


def longest(texts: pa.Array) -> int:
    """Return a length that no value of a text array exceeds. It may be dictionary-encoded."""
    texts = texts.dictionary if isinstance(texts, pa.DictionaryArray) else texts
    if not len(texts):
        return 0
    kind = np.int64 if isinstance(texts, pa.LargeStringArray | pa.LargeBinaryArray) else np.int32
    offsets = np.frombuffer(texts.buffers()[1], kind, texts.offset + len(texts) + 1)[texts.offset :]
    return int(np.subtract(offsets[1:], offsets[:-1]).max())


def _is_larger(arrays: Sequence[pa.Array], size: int) -> bool:
    return sum(map(_size_at_most, arrays)) > size < sum(map(decoded_size, arrays))


def _size_at_most(array: pa.Array) -> int:
    if isinstance(array, pa.DictionaryArray):
        return len(array) * (4 + longest(array))
    return int(array.get_total_buffer_size())


def take(batch: pa.RecordBatch, indices: np.ndarray) -> pa.RecordBatch:
    return pc.take(batch, pa.array(indices), boundscheck=False)


def side_by_side(streams: Sequence[Iterable[pa.RecordBatch]], workers: int = 3) -> Iterator[list[pa.RecordBatch]]:
    """Yield one batch from each stream, cut to equal lengths, until the shortest stream ends."""
    sources = [filter(len, stream) for stream in streams]
    # The first batches are fetched in parallel, because each waits for a sort.
    heads = list(in_parallel(lambda source: next(source, None), sources, workers))
    while ready := [head for head in heads if head is not None]:
        if len(ready) < len(heads):
            return
        rows = min(map(len, ready))
        yield [head.slice(0, rows) for head in ready]
        heads = [h.slice(rows) if len(h) > rows else next(s, None) for h, s in zip(ready, sources, strict=True)]


def _decoded(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return convert(array.dictionary, kind).take(array.indices)
    return convert(array, kind)


def _widened(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return _widened(kind.storage_type)
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_widened(field.type)) for field in kind)
    if isinstance(kind, LISTS):
        return pa.large_list(kind.field(0).with_type(_widened(kind.field(0).type)).with_name("element"))
    return {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}.get(kind, kind)
