"""The `init` command, whose flags are the keys of a config's `source`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import vsplit
from vsplit.cli.options import Json, Quiet, names_in
from vsplit.cli.session import perform
from vsplit.cli.text import say, suggest
from vsplit.errors import UsageError
from vsplit.results import InitResult


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Source options")


def init(
    source: Annotated[str, Argument(metavar="SOURCE", help="A file, directory, glob or URL.", show_default=False)],
    output: Annotated[Path | None, Option("--output", "-o", metavar="CONFIG", help="Where to write it.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite CONFIG if it exists.")] = False,
    columns: Annotated[str | None, _flag("A,B,...", "The column names, for a file with no header.")] = None,
    header_row: Annotated[int | None, _flag("N", "The line that holds the column names, from 1.")] = None,
    format: Annotated[str | None, _flag("NAME", "The file format, if the name does not tell.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The text encoding, such as cp1252.")] = None,
    delimiter: Annotated[str | None, _flag("CHAR", "The character between cells.")] = None,
    quote: Annotated[str | None, _flag("CHAR", "The character around quoted cells, or none.")] = None,
    escape: Annotated[str | None, _flag("CHAR", "The character that escapes the next, or none.")] = None,
    decimal: Annotated[str | None, _flag("CHAR", "The decimal mark.")] = None,
    null_values: Annotated[list[str] | None, _flag("TEXT", "Means a missing value. May repeat.")] = None,
    types: Annotated[list[str] | None, _flag("COLUMN=TYPE", "A column's type. May repeat.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    table: Annotated[str | None, _flag("NAME", "Only this table of a database.")] = None,
    query: Annotated[str | None, _flag("SQL", "The SELECT to read from a database.")] = None,
    profile: Annotated[str | None, _flag("NAME", "An AWS profile.")] = None,
    region: Annotated[str | None, _flag("NAME", "An AWS region.")] = None,
    endpoint_url: Annotated[str | None, _flag("URL", "A storage server other than the usual.")] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented starter config from a real file."""

    def written() -> InitResult:
        path = vsplit.init(
            source,
            output,
            force=force,
            format=format,
            encoding=encoding,
            delimiter=delimiter,
            quote=quote,
            escape=escape,
            decimal=decimal,
            header_row=header_row,
            columns=None if columns is None else names_in(columns, skip_spaces=True),
            sheet=sheet,
            null_values=null_values,
            types=dict(map(_typed, types)) if types else None,
            table=table,
            query=query,
            profile=profile,
            region=region,
            endpoint_url=endpoint_url,
        )
        return InitResult(str(path))

    def shown(result: InitResult) -> None:
        say(f"Wrote {result.config}. Its rules are only suggestions: review them before you trust them.")
        suggest("plan", result.config)

    perform(written, shown, as_json, quiet)


def _typed(text: str) -> tuple[str, str]:
    column, _, kind = text.partition("=")
    if not (column and kind):
        raise UsageError("--types takes COLUMN=TYPE, as in --types zip=string.")
    return column, kind
