"""Folds texts, so that those are equal which differ only in case, spacing, Unicode form or invisible characters."""

import pyarrow as pa
import pyarrow.compute as pc

from vsplit.format.stored_types import convert
from vsplit_connectors.names import loose_form
from vsplit_connectors.runtime.arrays import is_string

_TEXT = pa.large_string()
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def loosened(values: pa.Array) -> pa.Array:
    """Fold a column of text, and return any other column as it is."""
    if pa.types.is_dictionary(values.type):
        is_small = 0 < len(values.dictionary) <= len(values)
        plain = values.type.value_type
        return loosened(values.dictionary).take(values.indices) if is_small else loosened(convert(values, plain))
    if not is_string(values.type):
        return values
    texts = original = convert(values, _TEXT)
    beyond_ascii = pc.invert(pc.string_is_ascii(texts)).fill_null(False)
    if beyond_ascii.true_count:  # Arrow has no full case folding, so Python does these.
        folded = [loose_form(text.translate(_INVISIBLE)) for text in texts.filter(beyond_ascii).to_pylist()]
        texts = pc.replace_with_mask(texts, beyond_ascii, pa.array(folded, _TEXT))
    # Trimming comes first and makes a copy. Arrow's `ascii_lower` gives zeros for a slice that was cast to large text.
    words = pc.ascii_split_whitespace(pc.ascii_lower(pc.ascii_trim_whitespace(texts)))
    texts = pc.binary_join(words, pa.scalar(" ", _TEXT))
    # A blank value is kept as it is, or it would be near to every row that has no value.
    return pc.if_else(pc.equal(pc.binary_length(texts), 0), original, texts)
