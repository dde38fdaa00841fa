"""These bytes are part of format 1, so they must never change."""

import dataclasses
import json
import typing

import pyarrow as pa
import pytest

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.spelling import Boolean, Moment, Number, Spelling, Standard, spelled, spelling_of

FIELD = pa.field("x", pa.int64())
STORED = {
    Number(): b'{"kind": "number", "decimal": ".", "group": "", "negative": "-#", "places": null, "exponent": ""}',
    Number(",", ".", "−#", 2, "E"): (
        rb'{"kind": "number", "decimal": ",", "group": ".", "negative": "\u2212#", "places": 2, "exponent": "E"}'
    ),
    Moment("%d/%m/%Y"): b'{"kind": "moment", "pattern": "%d/%m/%Y"}',
    Boolean("upper"): b'{"kind": "boolean", "case": "upper"}',
    Standard(): b'{"kind": "standard"}',
}


@pytest.mark.parametrize(("spelling", "stored"), STORED.items())
def test_a_spelling_is_written_and_read_as_these_bytes(spelling, stored):
    assert spelled(FIELD, spelling).metadata == {b"vsplit.spelling": stored}
    assert spelling_of(FIELD.with_metadata({b"vsplit.spelling": stored})) == spelling


def test_every_kind_and_every_attribute_is_stored():
    assert set(map(type, STORED)) == set(typing.get_args(Spelling))
    for spelling, stored in STORED.items():
        assert len(json.loads(stored)) == 1 + len(dataclasses.fields(spelling))


@pytest.mark.parametrize(
    "stored", [b'{"kind": "roman"}', b'{"kind": "number", "base": 2}', b'{"kind": "moment"}', b"["]
)
def test_an_unknown_spelling_is_refused(stored):
    with pytest.raises(SourceError, match="Upgrade vsplit"):
        spelling_of(FIELD.with_metadata({b"vsplit.spelling": stored}))
