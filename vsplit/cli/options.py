"""Arguments and flags that several commands share."""

import csv
import io
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vsplit.engine.budget import DEFAULT_MEMORY

__all__ = ["DEFAULT_MEMORY", "ConfigPath", "Forget", "Json", "Memory", "Quiet", "SourceUrl", "Tables", "names_in"]

ConfigPath = Annotated[Path, Argument(metavar="CONFIG", help="The YAML config.", show_default=False, readable=False)]
Json = Annotated[bool, Option("--json", help="Print one JSON object on stdout, also on failure.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print nothing on success.")]
Memory = Annotated[str, Option(metavar="SIZE", help="About how much memory to use. The rest goes through TMPDIR.")]
SourceUrl = Annotated[
    list[str] | None,
    Option("--source", metavar="[NAME=]URL", help="Read this in place of the config's source, or the table NAME's."),
]
Tables = Annotated[
    list[str] | None, Option("--table", metavar="NAME", help="Only this table of a dataset. May repeat.")
]
Forget = Annotated[
    list[str] | None,
    Option("--forget-exposure", metavar="LOCATION", help="Trust that LOCATION has destroyed all it was sent before."),
]


def names_in(text: str, *, skip_spaces: bool = False) -> list[str]:
    """Split the value of `--columns` at commas and line ends. A name in double quotes may hold either."""
    return [name for line in csv.reader(io.StringIO(text, newline=""), skipinitialspace=skip_spaces) for name in line]
