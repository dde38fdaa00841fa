"""The command line turns flags into a call of a verb, and prints the result. Heavy libraries load only on use."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from types import FrameType
from typing import NoReturn

import typer

from vsplit.cli import tuning
from vsplit.cli.app import app
from vsplit.cli.session import report_error
from vsplit.errors import UsageError, translated
from vsplit_connectors.warnings import collecting


class _Stopped(BaseException):
    """Unwinds the stack, so that uploads are taken back. `except Exception` must not swallow it."""


def main() -> NoReturn:
    tuning.before_imports()
    signal.signal(signal.SIGTERM, _stop)
    signal.signal(signal.SIGINT, _stop)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = invoke(sys.argv[1:])
    if code - 128 in (signal.SIGINT, signal.SIGTERM) and sum(not each.daemon for each in threading.enumerate()) > 1:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # Python would wait for the reads that were left behind.
    sys.exit(code)


def invoke(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    as_json = "--json" in arguments
    try:
        with collecting() as warnings:
            code = typer.main.get_command(app).main(list(arguments) or ["--help"], "vsplit", standalone_mode=False)
        sys.stdout.flush()
        return int(code or 0)
    except _Stopped as stop:
        report_error(
            "interrupted", "stopped by a signal. The table is whole, as it was or as it was to be.", warnings, as_json
        )
        return 128 + int(stop.args[0])
    except BrokenPipeError:  # The reader has quit, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        failure = translated(_as_usage_error(error) or error)
    report_error(failure.kind, str(failure), warnings, as_json)
    return failure.exit_code


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # A second signal ends the process at once.
    raise _Stopped(number)


def _as_usage_error(error: Exception) -> UsageError | None:
    """Convert an error of the argument parser. These have no common base class across releases of typer."""
    if not hasattr(error, "format_message"):
        return None
    from vsplit.config.secrets import without_keys  # It is imported late so that `--help` stays quick.

    message = error.format_message()
    if message.startswith("Got unexpected extra"):  # Typer would repeat them, and they may be values or keys.
        message = "too many arguments. Put text that has spaces in quotes."
    command = getattr(getattr(error, "ctx", None), "command_path", "vsplit")
    return UsageError(f"{without_keys(message)} See `{command} --help`.")
