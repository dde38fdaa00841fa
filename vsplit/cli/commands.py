"""The commands that make, check and change a table. A docstring is its command's help."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import vsplit
from vsplit.cli import show
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Forget, Json, Memory, Quiet, SourceUrl, Tables, names_in
from vsplit.cli.session import perform
from vsplit.results import RunResult


class Method(StrEnum):
    auto = "auto"
    exact = "exact"
    groebner = "groebner"
    greedy = "greedy"
    heuristic = "heuristic"


class Engine(StrEnum):
    local = "local"
    spark = "spark"


EngineFlag = Annotated[Engine, Option(help="Where the rows are shuffled.")]


def plan(
    config: ConfigPath,
    method: Annotated[Method | None, Option(help="How to search. Default: the config's, or auto.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds to search for.")] = None,
    every: Annotated[bool, Option("--all", help="Also list every optimal covering, up to 1,000.")] = False,
    fit: Annotated[bool, Option("--fit", help="Find the least to give up so that the locations are enough.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Show who would hold what, and why. Writes nothing."""
    perform(
        lambda: vsplit.plan(config, method=method.value if method else None, time_limit=time_limit, all=every, fit=fit),
        lambda result: show.plan(result, config),
        as_json,
        quiet,
    )


def run(
    config: ConfigPath,
    table: Tables = None,
    source: SourceUrl = None,
    replace: Annotated[bool, Option("--replace", help="Put these rows in place of the table's.")] = False,
    append: Annotated[bool, Option("--append", help="Add the rows, and keep those that are there.")] = False,
    merge: Annotated[bool, Option("--merge", help="Update rows by primary key, and add the rest.")] = False,
    batch: Annotated[
        str | None, Option(metavar="ID", help="Names an append or a merge. The same ID twice changes nothing.")
    ] = None,
    memory: Memory = DEFAULT_MEMORY,
    engine: EngineFlag = Engine.local,
    allow_empty: Annotated[bool, Option("--allow-empty", help="Let an empty source replace the table.")] = False,
    forget: Forget = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Split the source, and store it. It replaces the table, unless a flag or the config's `write` says otherwise."""

    def call() -> RunResult:
        if replace + append + merge > 1:
            raise vsplit.UsageError("choose one of --replace, --append and --merge.")
        return vsplit.run(
            config,
            table=table or (),
            source=source or None,
            write="replace" if replace else "append" if append else "merge" if merge else None,
            batch=batch,
            memory=memory,
            engine=engine.value,
            allow_empty=allow_empty,
            forget_exposure=forget or (),
        )

    perform(call, lambda result: show.run(result, config), as_json, quiet)


def publish(
    config: ConfigPath,
    table: Tables = None,
    memory: Memory = DEFAULT_MEMORY,
    engine: EngineFlag = Engine.local,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Send the waiting changes to the locations now, even if they cannot hide."""
    perform(
        lambda: vsplit.publish(config, memory=memory, engine=engine.value, table=table or ()),
        lambda result: show.publish(result, config),
        as_json,
        quiet,
    )


def verify(
    config: ConfigPath,
    no_key: Annotated[bool, Option("--no-key", help="Use neither the key nor the vault.")] = False,
    against_source: Annotated[bool, Option("--against-source", help="Also compare every value.")] = False,
    source: SourceUrl = None,
    memory: Memory = DEFAULT_MEMORY,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Inspect what really lies at the locations. Exits 1 on any problem."""
    result = perform(
        lambda: vsplit.verify(
            config, no_key=no_key, against_source=against_source, source=source or None, memory=memory
        ),
        show.verify,
        as_json,
        quiet,
    )
    if not result.ok:
        if not as_json:
            show.problems(result)
        raise Exit(vsplit.IntegrityError.exit_code)


def join(
    config: ConfigPath,
    output: Annotated[
        Path, Option("--output", "-o", metavar="PATH", help="A .parquet or .csv file, or a folder for all tables.")
    ],
    table: Annotated[str | None, Option(metavar="NAME", help="Only this table of a dataset.")] = None,
    columns: Annotated[
        str | None, Option(metavar="A,B", help='Only these. Write a name with a comma as "a,b".')
    ] = None,
    memory: Memory = DEFAULT_MEMORY,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Rebuild the table, in source order."""
    names = None if columns is None else names_in(columns)
    perform(lambda: vsplit.join(config, output, columns=names, memory=memory, table=table), show.join, as_json, quiet)


def erase(
    config: ConfigPath,
    more: Annotated[list[str] | None, Argument(hidden=True)] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE...", help="Whom to erase. May repeat.")] = None,
    from_file: Annotated[Path | None, Option(metavar="FILE", help="A CSV file with one person a row.")] = None,
    loose: Annotated[bool, Option("--loose", help="Ignore case, spacing and Unicode form in text.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only count the rows.")] = False,
    memory: Memory = DEFAULT_MEMORY,
    engine: EngineFlag = Engine.local,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Remove people from every copy.

    A row goes if it matches every column named in --where, in any one of that column's values, or if it matches a
    row of --from-file. In a dataset, write TABLE.COLUMN. Every row that refers to an erased one goes too.
    """
    pairs = [*(where or ()), *(more or ())]
    perform(
        lambda: vsplit.erase(
            config, pairs, from_file=from_file, loose=loose, dry_run=dry_run, memory=memory, engine=engine.value
        ),
        show.erase,
        as_json,
        quiet,
    )


def compact(
    config: ConfigPath,
    memory: Memory = DEFAULT_MEMORY,
    engine: EngineFlag = Engine.local,
    forget: Forget = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Merge all batches into one, reshuffled, under today's policy."""
    perform(
        lambda: vsplit.compact(config, memory=memory, engine=engine.value, forget_exposure=forget or ()),
        lambda result: show.run(result, config),
        as_json,
        quiet,
    )


def status(config: ConfigPath, as_json: Json = False, quiet: Quiet = False) -> None:
    """Show batches, sizes, keys, exposure and history."""
    perform(lambda: vsplit.status(config), show.status, as_json, quiet)
