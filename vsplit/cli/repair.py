"""`vsplit repair`, and how its result is shown."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import vsplit
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Json, Memory, Quiet, SourceUrl
from vsplit.cli.session import perform
from vsplit.cli.text import say, suggest
from vsplit.results import RepairResult
from vsplit.wording import counted

_MOST_LISTED = 10


def repair(
    config: ConfigPath,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what is damaged, and what is lost.")] = False,
    source: SourceUrl = None,
    batch: Annotated[str | None, Option(metavar="ID", help="The batch that the source was loaded as.")] = None,
    give_up: Annotated[bool, Option("--give-up", help="Drop the cells that nothing can rebuild.")] = False,
    accept_older_vault: Annotated[
        bool, Option("--accept-older-vault", help="Take the table back to a vault that was restored from a backup.")
    ] = False,
    memory: Memory = DEFAULT_MEMORY,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Rebuild missing or damaged files from other copies, or from a source. Exits 1 if cells stay lost."""
    result = perform(
        lambda: vsplit.repair(
            config,
            dry_run=dry_run,
            source=source or None,
            batch=batch,
            give_up=give_up,
            accept_older_vault=accept_older_vault,
            memory=memory,
        ),
        lambda result: _show(result, config),
        as_json,
        quiet,
    )
    if not result.ok:
        if quiet and not as_json:
            say(*_losses(result), stderr=True)
        raise Exit(vsplit.IntegrityError.exit_code)


def _show(result: RepairResult, config: Path) -> None:
    if not result.damaged and not result.batches_rewritten:
        say(f"No file of {result.table} is missing or damaged.")
        return
    if result.damaged:
        say(f"Missing or damaged: {counted(len(result.damaged), 'file')}.")
        say(
            *(f"  {file.url}" for file in result.damaged[:_MOST_LISTED]),
            *["  …"] * (len(result.damaged) > _MOST_LISTED),
        )
    if result.lost:
        say(*_losses(result))
    if not result.ok:
        if result.from_source:
            say(f"The source would mend {counted(len(result.from_source), 'batch')}.")
        say(
            "Nothing was changed. Restore the files, or give a batch's source with --source",
            "and --batch. If the cells are gone for good, --give-up drops them.",
        )
        return
    say(*(f"{each.location}: {', '.join([*each.columns, *each.pseudonyms])}" for each in result.fragments))
    sourced = f", {len(result.from_source):,} with cells from the source" * bool(result.from_source)
    batches = counted(result.batches_rewritten, "batch") + sourced
    say(f"Would rewrite {batches}. Nothing was changed." if result.dry_run else f"Repaired. Rewrote {batches}.")
    if not result.dry_run:
        suggest("verify", config)


def _losses(result: RepairResult) -> list[str]:
    from vsplit.verbs.repair.losses import sentence

    heading = "No copy has these cells:" if result.dry_run else "Given up:"
    return [heading, *(f"  {sentence(each)}" for each in result.lost)]
