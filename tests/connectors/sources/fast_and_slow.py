"""Reads a source with the fast readers and with the slow ones, which must agree."""

import logging
import sys
from logging.handlers import BufferingHandler

import pytest

from tests.connectors.sources.reading import read
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.csv import small_files
from vsplit_connectors.sources.files import json_lines
from vsplit_connectors.sources.workbooks.sheet import Sheet
from vsplit_connectors.sources.workbooks.xlsx import XlsxSheet


def outcome(url, **options):
    """The schema, the cells and the warnings, or else the error. `repr` tells -0.0 from 0.0, and lets NaN be equal."""
    logger, handler = logging.getLogger("vsplit.sources"), BufferingHandler(sys.maxsize)
    logger.addHandler(handler)
    try:
        table = read(url, **options)
    except SourceError as error:
        return str(error)
    finally:
        logger.removeHandler(handler)
    fields = [(field.name, field.type, field.metadata) for field in table.schema]
    warnings = {record.getMessage() for record in handler.buffer}
    # Whether a column of text resembles numbers or dates is judged by its first batch, whose size differs.
    return fields, list(map(repr, table.to_pylist())), {text for text in warnings if ": kept as text" not in text}


def slow_outcome(url, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_lines, "_FEW_LINES", sys.maxsize)
        patch.setattr(json_lines.JsonPiece, "_by_arrow", lambda *_: None)
        patch.setattr(small_files, "_plain_header", lambda *_: "")
        patch.setattr(XlsxSheet, "blocks", Sheet.blocks)
        return outcome(url, **options)


def assert_agree(url, **options):
    fast = outcome(url, **options)
    assert fast == slow_outcome(url, **options)
    return fast
