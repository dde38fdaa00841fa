"""Finds the lines of JSON that can add nothing to the known shapes, so that Python need not parse them.

The shapes become one regular expression, which Arrow matches without holding the GIL. A line that matches is valid
JSON, though it may have a key twice.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vsplit_connectors.runtime.arrays import from_numpy, matches, to_numpy
from vsplit_connectors.sources.files.json_shapes import Digits, Shape, fraction

SPACE = r"[ \t]*"
NO_LINE = "^$"  # Every line ends with LF, so none matches this.

_DEEPEST = 4  # The pattern doubles in length with each level, so deeper values are left to Python.
# This is about 500 keys. With more, matching a line can take ten times as long as parsing it.
_LONGEST_PATTERN = 25_000
_HEX = "[0-9a-fA-F]"
_CODE_POINT = rf"[0-9a-cA-CefEF]{_HEX}{{3}}|[dD][0-7]{_HEX}{{2}}|[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}}"
_FRACTION = r"-?(?:0|[1-9]\d*)\.\d+(?:[eE][-+]?\d\d?)?"
# No pattern takes the integer -0, which Arrow and Python read differently.
_BY_KIND = {
    "str": rf'"(?:[^"\\\x00-\x1f]|\\(?:["\\/bfnrt]|u(?:{_CODE_POINT})))*"',
    "bool": "true|false",
    "int": r"0|-?(?:[1-9]\d{0,14}|[1-8]\d{15})",
    "long": r"-?(?:[1-9]\d{15,17}|[1-8]\d{18})",
    "float": rf"{_FRACTION}|-?[1-9][eE][-+]?\d\d?|NaN|-?Infinity",
    "Digits": r"-?[1-9]\d*",
}
_LONG = 16  # A float holds every number that has fewer characters than this.


def line_pattern(shapes: Mapping[str, Shape], null_values: Sequence[str]) -> str:
    markers = [literals(null_values)] if null_values else []
    pattern = rf"^{SPACE}{_object(shapes, markers, 0)}{SPACE}\n$"
    return pattern if len(pattern) <= _LONGEST_PATTERN else NO_LINE


def literals(texts: Iterable[str]) -> str:
    """Return a pattern for any of these texts as a JSON string, with or without escapes for what is not ASCII."""
    forms = dict.fromkeys(json.dumps(text, ensure_ascii=escaped) for text in texts for escaped in (False, True))
    return "(?:" + "|".join("".join(map(_byte, form.encode(errors="surrogatepass"))) for form in forms) + ")"


def _byte(code: int) -> str:
    return chr(code) if bytes([code]).isalnum() else rf"\x{code:02x}"


def _object(members: Mapping[str, Shape], markers: Sequence[str], depth: int) -> str:
    keys = defaultdict[str, list[str]](list)
    for key, shape in members.items():
        keys[_value(shape, markers, depth)].append(key)
    pairs = "|".join(f"{literals(own)}{SPACE}:{SPACE}{value}" for value, own in keys.items())
    return rf"\{{{_separated(pairs) if pairs else SPACE}\}}"


def _value(shape: Shape, markers: Sequence[str], depth: int) -> str:
    forms = ["null", *markers, *(pattern for kind, pattern in _BY_KIND.items() if kind in shape.kinds)]
    if shape.item and depth < _DEEPEST:
        forms.append(rf"\[{_separated(_value(shape.item, (), depth + 1))}\]")
    if "dict" in shape.kinds and depth < _DEEPEST:
        forms.append(_object(shape.members, (), depth + 1))
    return f"(?:{'|'.join(forms)})"


def _separated(item: str) -> str:
    return f"{SPACE}(?:(?:{item}){SPACE}(?:,{SPACE}(?:{item}){SPACE})*)?"


def inexact_fractions(data: bytes) -> NDArray[np.int64]:
    """Return the offsets of the fractions that a float would round. Some may lie inside strings."""
    codes = np.frombuffer(data, np.uint8)
    numeric = codes - ord(".") <= ord("9") - ord(".")  # This takes in the slash, which only a string can hold.
    run = numeric
    for step in (1, 2, 4, 8):
        run = run[step:] & run[:-step]
    if not run.any():
        return np.empty(0, np.int64)
    numeric |= (codes | 0x20 == ord("e")) | (codes == ord("-")) | (codes == ord("+"))
    edges = np.flatnonzero(np.diff(numeric, prepend=False, append=False)).astype(np.int64)
    between = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, [None, pa.py_buffer(edges), pa.py_buffer(data)])
    long = 2 * np.flatnonzero(edges[1::2] - edges[::2] >= _LONG)
    texts = between.take(from_numpy(long)).cast(pa.large_string())
    fractions = matches(texts, f"^{_FRACTION}$")
    long, texts = long[fractions], texts.filter(from_numpy(fractions))
    # Most programs write the shortest text that identifies a float, as Arrow does.
    differs = pc.not_equal(texts.cast(pa.float64()).cast(texts.type), texts)
    rounded = [isinstance(fraction(text), Digits) for text in texts.filter(differs).to_pylist()]
    return np.compress(rounded, edges[long][to_numpy(differs, np.uint8) != 0])
