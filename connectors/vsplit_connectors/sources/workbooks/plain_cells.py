"""Reads plain cells with calamine, many at a time.

calamine would round long integers, drop error values and the zeros that a format shows, and read some escapes and
spaces in its own way. So it gets only the cells that match a pattern for their kind. The others are called odd.
"""

import datetime
import io
import zipfile
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from python_calamine import CalamineWorkbook

from vsplit_connectors.runtime.arrays import characters, concatenated, from_numpy, matches, strings, to_numpy
from vsplit_connectors.sources.workbooks.cell_text import cell_text
from vsplit_connectors.sources.workbooks.sheet import Irregular
from vsplit_connectors.sources.workbooks.sheet_xml import ESCAPED_TEXT


class Kind(IntEnum):
    """What a cell's attributes say about its value."""

    ODD = auto()
    NUMBER = auto()
    DATE = auto()  # Its time is left out if that is midnight.
    MOMENT = auto()
    SHARED = auto()  # the index of a shared string
    INLINE = auto()
    RESULT = auto()  # text that a formula gave


_NUMBER = r"0|-?[1-9]\d{0,14}|-?\d{1,15}\.\d+|-?[1-9](?:\.\d+)?[eE][-+]?0?\d\d?"
_SERIAL = r"(?:[1-9]\d{2,5})(?:\.\d+)?"  # These days lie after Excel's 29 February 1900, and before the year 9999.
_CONTENTS = {
    Kind.NUMBER: f"<v>(?:{_NUMBER})</v>",
    Kind.DATE: f"<v>{_SERIAL}</v>",
    Kind.MOMENT: f"<v>{_SERIAL}</v>",
    Kind.SHARED: r"<v>\d{1,9}</v>",
    Kind.INLINE: f'<is><t(?: xml:space="preserve")?>{ESCAPED_TEXT}</t></is>',
    Kind.RESULT: f"<v>{ESCAPED_TEXT}</v>",
}
_ODD_TEXT = r"_x|<[tv]>\s|\s</v>|<t>[^<]*\s</t>|></[tv]>"  # an escape, a space that may be trimmed, or no text
_TYPES = {Kind.INLINE: ' t="inlineStr"', Kind.RESULT: ' t="str"'}
_DAY = 86_400
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PARTS = {
    "_rels/.rels": f'<Relationships><Relationship Id="b" Type="{_RELATIONS}/officeDocument" Target="xl/workbook.xml"/>'
    "</Relationships>",
    "xl/workbook.xml": f'<workbook xmlns:r="{_RELATIONS}"><sheets><sheet name="s" r:id="s"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": f'<Relationships><Relationship Id="s" Type="{_RELATIONS}/worksheet" '
    'Target="worksheets/s.xml"/></Relationships>',
}


def plain_texts(
    cells: pa.Array,
    kind_of: Callable[[str], Kind],
    odd_text: Callable[[str], str],
    shared: pa.Array,
    epoch: datetime.datetime,
) -> pa.Array:
    """Return the text of each cell, given its XML after the reference. `kind_of` gets a cell's attributes."""
    halves = pc.split_pattern(cells, ">", max_splits=1).values
    if len(halves) != 2 * len(cells):
        raise Irregular
    even = 2 * np.arange(len(cells))
    attributes, contents = halves.take(from_numpy(even)).dictionary_encode(), halves.take(from_numpy(even + 1))
    known = [Kind.ODD if own.endswith("/") else kind_of(own) for own in attributes.dictionary.to_pylist()]
    kinds = np.array(known, np.int8)[to_numpy(attributes.indices, np.int64)]
    places, texts = [], []
    for kind in set(known) - {Kind.ODD}:
        at = np.flatnonzero(kinds == kind)
        own = contents.take(from_numpy(at))
        plain = matches(own, f"^(?:<f/>)?{_CONTENTS[kind]}</c>$")
        if kind in _TYPES:
            plain &= ~matches(own, _ODD_TEXT)
        kinds[at[~plain]] = Kind.ODD
        if plain.any():
            places.append(at[plain])
            texts.append(_texts(kind, _by_calamine(kind, own.filter(from_numpy(plain))), shared, epoch))
    places.append(np.flatnonzero(kinds == Kind.ODD))
    texts.append(strings(list(map(odd_text, cells.take(from_numpy(places[-1])).to_pylist()))))
    return pa.concat_arrays(texts).take(from_numpy(np.argsort(np.concatenate(places), kind="stable")))


def _by_calamine(kind: Kind, contents: pa.Array) -> list[Any]:
    """Parse the cells as the one row of a workbook that has no styles and no shared strings."""
    row = characters(concatenated(f"<c{_TYPES.get(kind, '')}>", contents))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, xml in _PARTS.items():
            archive.writestr(name, xml)
        archive.writestr("xl/worksheets/s.xml", b"<worksheet><sheetData><row>%b</row></sheetData></worksheet>" % row)
    packed.seek(0)
    with CalamineWorkbook.from_filelike(packed) as book:
        [values] = book.get_sheet_by_index(0).to_python()
    if len(values) != len(contents):
        raise Irregular
    return values


def _texts(kind: Kind, values: list[Any], shared: pa.Array, epoch: datetime.datetime) -> pa.Array:
    """This is `cell_text` for many values."""
    if kind in _TYPES:
        return strings(values)
    numbers = np.array(values, np.float64)
    if kind == Kind.SHARED:
        return shared.take(from_numpy(numbers.astype(np.int64)))
    return _number_texts(numbers) if kind == Kind.NUMBER else _moment_texts(kind, numbers, epoch)


def _number_texts(numbers: NDArray[np.float64]) -> pa.Array:
    texts = from_numpy(numbers).cast(pa.string())
    exponent = matches(texts, "e")
    written = [cell_text(number, "") for number in numbers[exponent].tolist()]
    return pc.replace_with_mask(texts, from_numpy(exponent), strings(written)) if written else texts


def _moment_texts(kind: Kind, serials: NDArray[np.float64], epoch: datetime.datetime) -> pa.Array:
    days, fractions = np.divmod(serials, 1)
    milliseconds = days.astype(np.int64) * _DAY * 1000 + np.rint(fractions * _DAY * 1000).astype(np.int64)
    moments = from_numpy(milliseconds + np.datetime64(epoch, "ms").astype(np.int64)).view(pa.timestamp("ms"))
    texts = moments.cast(pa.string())
    timed = from_numpy((milliseconds % (_DAY * 1000) > 0) | (kind == Kind.MOMENT))
    return pc.if_else(timed, pc.ascii_rtrim(pc.ascii_rtrim(texts, "0"), "."), pc.utf8_slice_codeunits(texts, 0, 10))
