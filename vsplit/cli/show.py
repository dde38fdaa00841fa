"""Prints each verb's result for a person to read."""

import sys
from collections.abc import Sequence
from pathlib import Path

from vsplit import results
from vsplit.cli.text import bracketed, byte_size, grid, say, section, suggest
from vsplit.wording import counted

_MOST_GRID_ROWS = 80
_MOST_GRID_COLUMNS = 8
_MOST_EVENTS = 15


def plan(result: results.PlanResult, config: Path) -> None:
    _holdings(result)
    say(f"{_count(result)}.")
    if result.forcing:
        say("No two of these can share a fragment:", *(f"  [{', '.join(columns)}]" for columns in result.forcing))
    say(*(f"Redundant: {sentence}" for sentence in result.redundant))
    if result.changes == []:
        say("The stored table already has this plan.")
    _changes(result.changes or [])
    if result.coverings is not None:
        more = "" if result.coverings_complete else " (there may be more)"
        say("", f"{counted(len(result.coverings), 'optimal covering')}{more}:")
        say(*(f"  {bracketed(covering)}" for covering in result.coverings))
    if result.fit:
        _fit(result.fit, result.fit_yaml or "", is_stored=result.changes is not None)
    if not result.fit_yaml:
        suggest("run", config)


def _fit(fit: results.Fit, yaml: str, *, is_stored: bool) -> None:
    if not yaml:
        say("", "The policy fits its locations as it is.")
        return
    costs = [f"gives up {counted(len(fit.not_together), 'together set')}"] * bool(fit.not_together)
    costs += [f"encrypts {counted(len(fit.encrypt), 'more column')}"] * bool(fit.encrypt)
    proof = "No less will do." if fit.optimal else "Less may do: raise --time-limit."
    say("", f"This plan {' and '.join(costs)}. {proof}")
    say("Nothing was changed. Put these keys in place of the config's:", "", *yaml.splitlines())
    if is_stored:
        say("", "Then `vsplit compact`, or a run that replaces the rows, moves them to this plan.")


def run(result: results.RunResult, config: Path) -> None:
    if result.batch_id and (result.updated or result.deleted or result.unchanged):
        say(", ".join(f"{getattr(result, n):,} {n}" for n in ("inserted", "updated", "deleted", "unchanged")) + ".")
    is_sent = any(fragment.files for fragment in result.fragments)
    if is_sent:
        _holdings(result)
        _changes(result.changes or [])
        total = f" The table now has {result.total_rows:,}." if result.total_rows != result.rows else ""
        say(f"Wrote {counted(result.rows, 'row')} of {result.table} as {_count(result)}.{total}")
    elif result.batch and not result.fragments:  # Every column is encrypted.
        say(f"Wrote {counted(result.rows, 'row')} of {result.table} to the vault. It has {result.total_rows:,}.")
    elif result.batch:
        say(f"Committed {counted(result.rows, 'row')} to the vault. {result.table} has {result.total_rows:,}.")
        say(*["No row differs from the published ones, so none was sent."] * (not result.waiting))
    else:
        say(f"Nothing was added. {result.table} has {counted(result.total_rows, 'row')}.")
    if result.table not in result.tables or len(result.tables) > 1:
        counts = ("inserted", "updated", "deleted", "waiting", "total_rows")
        rows = ([name, *(f"{getattr(each, count):,}" for count in counts)] for name, each in result.tables.items())
        section(["table", *counts[:-1], "rows"], rows)
    _waiting(result)
    if is_sent:
        suggest("verify", config)


def publish(result: results.RunResult, config: Path) -> None:
    if not result.published:
        say(f"No change of {', '.join(result.tables) or result.table} is waiting.")
        return
    _holdings(result)
    whole = (f"all {counted(each.total_rows, 'row')} of {name}" for name, each in result.tables.items())
    say(f"Published. The locations now have {', '.join(whole)}.")
    suggest("verify", config)


def _waiting(result: results.RunResult | results.StatusResult) -> None:
    if result.waiting:
        say(f"Waiting in the vault: {counted(result.waiting, 'changed row')}.", *(f"  {each}" for each in result.short))


def verify(result: results.VerifyResult) -> None:
    if result.ok:
        checked = "the policy, link order, digests and links" if result.with_key else "the policy and link order"
        if any(warning.kind == "unchecked" for warning in result.warnings):
            checked = "the policy and digests" if result.with_key else "the policy"
        say(f"OK: {counted(result.files, 'file')} checked for {checked}.")
        say(*["Every value equals the source's."] * result.against_source)


def problems(result: results.VerifyResult) -> None:
    say(*(f"{problem.kind}: {problem.message}" for problem in result.problems), stderr=True)
    say(f"FAILED: {counted(len(result.problems), 'problem')}.", stderr=True)


def join(result: results.JoinResult) -> None:
    say(f"Wrote {counted(result.rows, 'row')} of {counted(len(result.columns), 'column')} to {result.output}.")


def erase(result: results.EraseResult) -> None:
    what = f"{counted(result.rows_erased, 'row')} of {result.table}, chosen by {', '.join(result.columns)}"
    tables = [f"  {name}: {rows:,}" for name, rows in result.tables.items() if len(result.tables) > 1]
    if result.dry_run:
        say(f"Would erase {what}. Nothing was changed.", *tables)
        return
    say(
        f"Erased {what}, at {result.time}. {result.total_rows:,} remain.",
        *tables,
        f"Rewrote {counted(result.batches_rewritten, 'batch')}; deleted {counted(result.files_deleted, 'file')} "
        f"and {counted(result.versions_deleted, 'old version')}.",
    )


def keys(result: results.KeysResult | results.StatusResult) -> None:
    grid(["key", "kind", "added", ""], ([k.id, k.kind, k.added, "in use" if k.in_use else ""] for k in result.keys))


def status(result: results.StatusResult) -> None:
    if not result.exists:
        say(f"There is no table {result.table} yet.")
    else:
        say(f"{result.table}: {counted(result.rows, 'row')}, {byte_size(result.bytes)}, format {result.format}", "")
        held = [[f.location, byte_size(f.bytes), ", ".join([*f.columns, *f.pseudonyms])] for f in result.fragments]
        grid(["location", "size", "holds"], [*held, ["(vault)", "", ", ".join(result.encrypted)]])
        say("")
        folders = {name: f"{name}/" * (len(result.tables) > 1) for name in result.tables}
        batches = (
            [
                folders[str(b.table)] + b.name,
                b.id or "",
                b.time,
                f"{b.rows:,}",
                byte_size(b.bytes),
                "" if b.published else "waiting",
            ]
            for b in result.batches
        )
        grid(["batch", "ID", "written", "rows", "size", ""], batches)
        _waiting(result)
        say("")
        keys(result)
    section(["location", "at", "was ever sent"], ([e.location, e.url, ", ".join(e.columns)] for e in result.exposure))
    say(*(f"{f.time}: forgot that {f.location} was sent [{', '.join(f.columns)}]." for f in result.forgotten))
    events = result.history[-_MOST_EVENTS:]
    rows = (
        [e.time, e.operation, "" if e.rows is None else f"{e.rows:,}", e.actor or "", e.detail or ""] for e in events
    )
    section(["time", "operation", "rows", "by", ""], rows)
    if result.unfinished:
        say("", f"{counted(result.unfinished, 'operation')} began and did not commit: under way, or crashed.")


def _count(result: results.PlanResult | results.RunResult) -> str:
    proof = ", proved minimal" if result.optimal else f", not proved minimal: at least {result.lower_bound} are needed"
    appended = isinstance(result, results.RunResult) and result.batch_id  # An append searches for no proof.
    return counted(len(result.fragments), "fragment") + ("" if appended and not result.optimal else proof)


def _holdings(result: results.PlanResult | results.RunResult) -> None:
    held = [(fragment.location, [*fragment.columns, *fragment.pseudonyms]) for fragment in result.fragments]
    unplaced = (("(vault)", result.encrypted), ("(dropped)", result.dropped))
    held += [(name, columns) for name, columns in unplaced if columns]
    columns = list(dict.fromkeys(column for _, own in held for column in own))
    if sys.stdout.isatty() and len(columns) <= _MOST_GRID_ROWS and len(held) <= _MOST_GRID_COLUMNS:
        rows = ([column, *("●" if column in own else "·" for _, own in held)] for column in columns)
        grid(["column", *(name for name, _ in held)], rows, marks=True)
        say("")
    else:
        say(*(f"{name}: {', '.join(own)}" for name, own in held))


def _changes(changes: Sequence[results.Change]) -> None:
    for change in changes:
        moves = (("gains", change.added), ("loses", change.removed))
        say(f"{change.location} {' and '.join(f'{word} ' + ', '.join(columns) for word, columns in moves if columns)}.")
