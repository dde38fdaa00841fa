"""Runs a command. Its result goes to stdout, and its logs and progress go to stderr."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import TypeVar

from vsplit import progress
from vsplit.cli.text import harmless
from vsplit.cli.tuning import spare_pandas
from vsplit.results import Result
from vsplit_connectors.warnings import ResultWarning, collecting

_R = TypeVar("_R", bound=Result)


def perform(work: Callable[[], _R], show: Callable[[_R], None], as_json: bool, quiet: bool) -> _R:
    with _reporting(quiet), collecting() as warnings:
        spare_pandas()
        result = replace(work(), warnings=warnings)
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    elif not quiet:
        show(result)
    return result


def report_error(kind: str, message: str, warnings: list[ResultWarning], as_json: bool) -> None:
    if as_json:
        earlier = {"warnings": list(map(asdict, warnings))} if warnings else {}
        print(json.dumps({"error": {"kind": kind, "message": message}} | earlier))
    else:
        print(f"error: {harmless(message, lines=True)}", file=sys.stderr)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + harmless(record.getMessage(), lines=True), file=sys.stderr)


@contextmanager
def _reporting(quiet: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("vsplit"), logging.NullHandler() if quiet else _Stderr()
    level, display = logger.level, progress.display.get()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    if sys.stderr.isatty() and not quiet:
        from vsplit.cli.bars import bar_for

        progress.display.set(bar_for)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        progress.display.set(display)
