"""Sentences that the terminal and the page share. They hold names and counts, and never a value."""

from collections.abc import Sequence

from vsplit.results import AuditResult, EqualValues, ForbiddenRisk, GroupSizes, Inference, PairRisk, Tie
from vsplit.wording import counted

_MOST_NAMED = 3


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


def people(count: int) -> str:
    return f"{count:,} {'person' if count == 1 else 'people'}"


def members(sizes: GroupSizes, count: int) -> str:
    return counted(count, "row") if sizes.people is None else people(count)


def worst_facts(result: AuditResult) -> list[str]:
    """Say what one location learns against the policy, then what it learns beside it, and then what two would."""
    facts = [f"{finding.kind.replace('_', ' ').capitalize()}: {finding.message}" for finding in result.findings[:1]]
    if not result.rows:
        return [*facts, "There are no rows, so nothing was measured."]
    if free := result.unconstrained:
        facts.append(f"No rule limits {_some(free)}, though dates, ages and places help to identify people.")
    parts = [(each.location, sizes) for each in result.locations for sizes in each.parts if sizes.columns]
    if parts:
        location, sizes = max(parts, key=lambda part: _unique(part[1])[0] / max(1, _unique(part[1])[1]))
        (unique, whole), on = _unique(sizes), _some(sizes.columns)
        some = f"{unique:,} of {members(sizes, whole)} ({share(unique, whole)})"
        found = f"At {location}, {some} {'is' if unique == 1 else 'are'} unique on {on}."
        facts += [found] if unique else []
    if harmful := [pair for pair in result.pairs if pair.completes and pair.matched]:
        pair = max(harmful, key=lambda each: each.matched)
        facts.append(
            f"If {and_list(pair.locations)} pooled their data, they would have a forbidden set's columns, and could "
            f"match at least {counted(pair.matched, 'row')}{' (with former rows)' * (pair.matched > result.rows)}."
        )
    if not parts:
        return [*facts, "No location has a column of a forbidden set, so no group was measured."]
    return facts or [f"At each location, at least {_smallest(parts)} look alike on the columns of forbidden sets."]


def _some(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return and_list([*names[:_MOST_NAMED], f"{rest:,} more columns"] if rest > 1 else names)


def _unique(sizes: GroupSizes) -> tuple[int, int]:
    return (sizes.unique, sizes.rows) if sizes.people is None else (sizes.unique_people or 0, sizes.people)


def _smallest(parts: Sequence[tuple[str, GroupSizes]]) -> str:
    sizes = min((sizes for _, sizes in parts), key=lambda each: (each.smallest is None, each.smallest))
    return members(sizes, sizes.smallest or 0)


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


def knowing(risk: ForbiddenRisk) -> list[str]:
    return [location for location, lacking in risk.lacks.items() if not lacking]


def gravest_first(risks: Sequence[ForbiddenRisk]) -> list[ForbiddenRisk]:
    """A set that some location knows comes first, then one with no figure, and then the most identifying."""

    def gravity(risk: ForbiddenRisk) -> tuple[bool, float]:
        return bool(knowing(risk)), risk.sizes.unique / max(1, risk.sizes.rows) if risk.sizes else 2.0

    return sorted(risks, key=gravity, reverse=True)


def shared_by(pair: PairRisk) -> list[str]:
    twins = {one: f"{one} (as {other})" for one, other in pair.twins}
    return [twins.get(name, name) for name in pair.shared]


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
    named = {name for risk in result.forbidden for name in risk.columns}
    if others := {name for each in result.locations for name in each.columns} - named:
        are = f"{counted(len(others), 'other clear column')} {'was' if len(others) == 1 else 'were'}"
        notes.append(f"Groups were counted on the columns of forbidden sets only. The {are} not measured.")
    if result.rows and any(sizes) and not any(each and each.people is not None for each in sizes):
        notes.append("People were not counted, so a large group may be one person. `person` in the config does that.")
    elif any(each and len(each.tables) > 1 and each.people is None for each in sizes):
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
