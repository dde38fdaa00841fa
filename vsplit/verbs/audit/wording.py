"""Sentences that the terminal and the page share. They hold names and counts, and never a value."""

from collections.abc import Sequence

from vsplit.results import AuditResult, EqualValues, GroupSizes, Inference, Tie
from vsplit.wording import counted


def and_list(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def forbidden_set(columns: Sequence[str]) -> str:
    return f"all of the forbidden set [{', '.join(columns)}]"


def share(count: int, rows: int) -> str:
    """Format a percentage. A small share never rounds to 0%, nor a large one to 100%."""
    percent = 100 * count / rows if rows else 0
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "<0.1%" if percent < 1 else ">99.9%"
    return f"{percent:.1f}".removesuffix(".0") + "%"


def gives_away(inference: Inference) -> str:
    target = f"the range of {inference.target}" if inference.binned else inference.target
    return f"{and_list(inference.given)} {'gives' if len(inference.given) == 1 else 'together give'} {target} away"


def errors(inference: Inference) -> str:
    return (
        f"a guess is wrong for {inference.wrong_held_out:,} rows, "
        f"against {inference.wrong_by_commonest:,} for always guessing the commonest"
    )


def audited(result: AuditResult) -> str:
    name = f" {result.table}" if result.table else ""
    if result.audited == "table":
        return f"the stored {'dataset' if result.tables else 'table'}{name}, with all that each location was ever sent"
    kept = f" and the stored rows of {and_list(result.stored_tables)}" if result.stored_tables else ""
    return f"the source{name and ' of' + name}{kept}, with the plan that a run would use"


def counted_in(sizes: GroupSizes, columns: Sequence[str] = (), *, briefly: bool = False) -> str:
    """Say which rows of a dataset were grouped, and which of `columns` were left out."""
    lacking = [name for name in columns if name not in sizes.columns]
    what = f" in {' + '.join(sizes.tables)}" if briefly else f", {sizes.row}"
    return f"{sizes.rows:,}{what}" + f", without {and_list(lacking)}" * bool(lacking)


def open_ties(result: AuditResult) -> list[Tie]:
    """Return the pairs of tables that a location has no pseudonyms for, and can or may tie together anyway."""
    return [tie for tie in result.ties if not tie.by_pseudonym and (tie.on or tie.matched is None)]


def tied(tie: Tie) -> str:
    """Say how many rows of each table are matched on equal values."""
    if tie.matched is None:
        return "not measured"
    return ", ".join(f"{count:,} of {table}" for table, count in tie.matched.items() if count) or "none found"


def equal_values(each: EqualValues) -> str:
    table = max(each.right, key=each.right.__getitem__)
    counts = f"{counted(each.right[table], 'row')} of {table} right, {each.wrong[table]:,} wrong"
    return f"{' = '.join(each.columns)}{' by day' * each.by_day} ({counts})"


def caveats(result: AuditResult) -> list[str]:
    """Return notes on what the audit did not check, and on past exposure that cannot be fixed."""
    search, notes = result.search, list(result.not_measured)
    if not result.rows:
        notes.append("There are no rows, so only the rules and the column names were checked.")
    if search.rows < result.rows:
        notes.append(f"Inference was searched for, and its errors counted, in a random sample of {search.rows:,} rows.")
    if not search.all_singles:
        notes.append("The table is too wide for the search: some columns were not tried as a way to guess others.")
    elif not search.all_pairs:
        notes.append("Every single column was tried as a way to guess others, but only the most promising pairs.")
    if result.accepted:
        notes.append(f"Readable on purpose, so not checked for identifiers or copies: {and_list(result.accepted)}.")
    sizes = [*(risk.sizes for risk in result.forbidden), *(part for each in result.locations for part in each.parts)]
    if any(each and len(each.tables) > 1 for each in sizes):
        notes.append("A join repeats a parent for each of its children, so a large group there may be one person.")
    if len(result.tables) > 1:
        notes.append(
            "Equal values were looked for only at one location, in tables that references connect. Two locations were "
            "matched only on the columns that they share, so they may match more rows on equal values."
        )
    retired = [each.location for each in result.locations if not each.columns]
    for risk in result.forbidden:
        for name in (name for name in retired if not risk.lacks[name]):
            notes.append(f"{name} holds nothing now, but may have kept {forbidden_set(risk.columns)}.")
    return notes
