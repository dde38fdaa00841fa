"""Sentences that the terminal and the page share. They hold names and counts, and never a value."""

from collections.abc import Sequence

from vsplit.results import AuditResult, Inference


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
        return f"the stored table{name}, with all that each location was ever sent"
    return f"the source{name and ' of' + name}, with the plan that a run would use"


def caveats(result: AuditResult) -> list[str]:
    """Return notes on what the audit did not check, and on past exposure that cannot be fixed."""
    search, notes = result.search, []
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
    retired = [each.location for each in result.locations if not each.columns]
    for risk in result.forbidden:
        for name in (name for name in retired if not risk.lacks[name]):
            notes.append(f"{name} holds nothing now, but may have kept {forbidden_set(risk.columns)}.")
    return notes
