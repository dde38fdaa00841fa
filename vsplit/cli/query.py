"""Defines `vsplit query`, and prints its result."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vsplit
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Json, Memory, Quiet
from vsplit.cli.session import perform
from vsplit.cli.text import grid, say, wide_grid
from vsplit.results import QueryResult
from vsplit.wording import counted

_MOST_SHOWN = 1000
_SPILL = "Write rows that do not fit in memory to TMPDIR, without encryption. A crash leaves them there."


def query(
    config: ConfigPath,
    sql: Annotated[str, Argument(metavar="SQL", help="One DuckDB statement that reads.", show_default=False)],
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="A .parquet or .csv file.")] = None,
    explain: Annotated[bool, Option("--explain", help="Only show what would be read from where.")] = False,
    memory: Memory = DEFAULT_MEMORY,
    spill: Annotated[bool, Option("--spill", help=_SPILL)] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run SQL on the table, or on a dataset's tables, reading the fewest fragments.

    A statement whose columns all lie at one location needs only that location: no key and no vault.
    """

    def work() -> QueryResult:
        from vsplit.verbs.query import printable

        if explain:
            return vsplit.query(config, sql, output, explain=True, memory=memory)
        if output is not None:
            return vsplit.query(config, sql, output, memory=memory, spill=spill)
        return printable(config, sql, memory, None if as_json else _MOST_SHOWN, spill=spill)

    perform(work, _show_route if explain else _show_answer, as_json, quiet)


def _show_answer(result: QueryResult) -> None:
    count = result.row_count or 0
    stores = [*result.locations_read, *["the vault"] * result.with_key]
    origin = f", from {', '.join(stores)}" if stores else ""
    if result.rows is None:
        say(f"Wrote {counted(count, 'row')} of {counted(len(result.columns), 'column')} to {result.output}{origin}.")
        return
    wide_grid(result.columns, result.rows)
    more = f" Only the first {_MOST_SHOWN:,} are shown: -o or --json gives all." if count > _MOST_SHOWN else ""
    say("", f"{counted(count, 'row')}{origin}.{more}")


def _show_route(result: QueryResult) -> None:
    reads = [[f.location, ", ".join([*f.columns, *f.pseudonyms]) or "(no column)"] for f in result.fragments]
    reads += [["(vault)", ", ".join(result.encrypted)]] * bool(result.encrypted)
    if reads:
        grid(["location", "would be read for"], reads)
        say("")
    if not result.with_key:
        say("Needs neither the key nor the vault.")
    elif len(reads) > 1:
        say("Needs the key and the vault. The rows are joined on this machine.")
    else:
        say("Needs the key and the vault.")
