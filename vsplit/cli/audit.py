"""Defines `vsplit audit`, and prints its result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import vsplit
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Json, Memory, Quiet
from vsplit.cli.session import perform
from vsplit.cli.text import bracketed, is_narrow, say, section
from vsplit.results import AuditResult, ForbiddenRisk, GroupSizes
from vsplit.wording import counted

_MOST_INFERENCES = 20
_MOST_SETS = 15
_MOST_TIES = 40
_NOT = "not measured"


def audit(
    config: ConfigPath,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report to read and print.")] = None,
    strict: Annotated[bool, Option("--strict", help="Exit 1 if there are findings.")] = False,
    from_source: Annotated[bool, Option("--from-source", help="Audit the source although a table is stored.")] = False,
    memory: Memory = DEFAULT_MEMORY,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Measure what each location, and each pair, could learn.

    Audits the stored table or dataset if there is one, and otherwise the source with the plan that a run would use.
    """

    def shown(result: AuditResult) -> None:
        _measurements(result)
        say("", *_verdict(result), *([f"Wrote {html}."] if html else []))

    result = perform(
        lambda: vsplit.audit(config, from_source=from_source, html=html, memory=memory), shown, as_json, quiet
    )
    if strict and not result.ok:
        if quiet and not as_json:
            say(*_verdict(result), stderr=True)
        raise Exit(vsplit.IntegrityError.exit_code)


def _measurements(result: AuditResult) -> None:
    from vsplit.verbs.audit import wording  # Importing it loads the whole verb, which `--help` must not wait for.

    def rows(count: int, whole: int) -> str:
        # Matches count the rows of earlier changes too, which the table may no longer have.
        return f"{count:,} ({wording.share(count, whole) if count <= whole else 'with former rows'})"

    has_people = any(s.people is not None for each in result.locations for s in each.parts)
    of_people = ["unique people"] if has_people else []

    def people(sizes: GroupSizes | None) -> list[str]:
        is_counted = sizes and sizes.columns and sizes.people is not None
        return [rows(sizes.unique_people or 0, sizes.people or 0) if sizes and is_counted else _NOT] * has_people

    def among(sizes: GroupSizes | None, columns: Sequence[str] = ()) -> list[str]:
        return [wording.counted_in(sizes, columns, briefly=True) if sizes else "-"] if result.tables else []

    tables = f" in {counted(len(result.tables), 'table')}" if result.tables else ""
    say(f"Audited {wording.audited(result)}: {counted(result.rows, 'row')}{tables}.")
    say(f"Worst: {result.worst}")
    risks = [risk for risk in result.forbidden if len(risk.columns) > 1]

    def of_set(risk: ForbiddenRisk) -> list[str]:
        unique = rows(risk.sizes.unique, risk.sizes.rows) if risk.sizes else _NOT
        return [", ".join(risk.columns), unique, *people(risk.sizes), *among(risk.sizes, risk.columns)]

    of_rows = ["of these rows"] if result.tables else []
    if result.tables or is_narrow():  # The names would be too long to repeat for each location.
        sets = [[*of_set(r), ", ".join(wording.knowing(r)) or "none"] for r in wording.gravest_first(risks)]
        _first(["forbidden set", "unique rows", *of_people, *of_rows, "locations with all"], sets, _MOST_SETS)
    else:
        risks = wording.gravest_first(risks) if len(risks) > _MOST_SETS else risks
        sets = [[*of_set(r), *(", ".join(lacking) or "NOTHING" for lacking in r.lacks.values())] for r in risks]
        lacks = (f"{each.location} lacks" for each in result.locations)
        _first(["forbidden set", "unique rows", *of_people, *lacks], sets, _MOST_SETS)
    secrets = [risk for risk in result.forbidden if len(risk.columns) == 1 and risk.columns[0] in result.encrypted]
    distinct = ([risk.columns[0], f"{risk.sizes.groups:,}" if risk.sizes else _NOT] for risk in secrets)
    section(["encrypted", "distinct values"], distinct)
    locations = [
        [each.location, ", ".join(_plain(s)) or "-", *counts, *people(s), *among(s)]
        for each in result.locations
        for s in each.parts
        for counts in [[rows(count, s.rows) if s.columns else _NOT for count in (s.unique, s.under_5)]]
    ]
    section(["location", "has, of forbidden sets", "unique rows", "in groups under 5", *of_people, *of_rows], locations)
    _ties(result)
    pairs = [
        [
            " + ".join(two.locations),
            ", ".join(wording.shared_by(two)) or "-",
            ", ".join(f"{rows(count, result.tables[key])} of {key}" for key, count in two.tables.items() if count)
            or (rows(two.matched, result.rows) if two.shared or two.matched else _NOT),
            _completed(two.completes),
        ]
        for two in result.pairs
    ]
    section(["if they colluded", "share", "rows matched", "would complete"], pairs)
    inferences = [
        [
            ", ".join(each.given),
            f"range of {each.target}" if each.binned else each.target,
            ", ".join(each.locations),
            *(f"{count:,}" for count in (each.wrong, each.wrong_held_out, each.wrong_by_commonest)),
            "declared" if each.declared else "strong" if each.strong else "partial",
        ]
        for each in result.inferences
    ]
    _first(["from", "guess", "at", "wrong", "on unseen rows", "by commonest", ""], inferences, _MOST_INFERENCES)
    for note in wording.caveats(result):
        say("", f"Note: {note}")


def _ties(result: AuditResult) -> None:
    from vsplit.verbs.audit import wording

    joins = ([each.location, bracketed(each.joins)] for each in result.locations if each.joins)
    section(["location", "joins by pseudonym"], joins)
    ties = [
        [tie.location, " + ".join(tie.tables), wording.tied(tie), wording.equal_values(tie.on[0]) if tie.on else "-"]
        for tie in wording.open_ties(result)
    ]
    _first(["location", "has no pseudonyms for", "rows tied by equal values", "best columns"], ties, _MOST_TIES)
    if result.ties and not ties:
        say("", "No equal values were found that tie tables together beyond their pseudonyms.")


def _plain(sizes: GroupSizes) -> list[str]:
    """Leave out the name of a single table, which the line has at its end."""
    return [name.removeprefix(f"{sizes.tables[0]}.") if len(sizes.tables) == 1 else name for name in sizes.columns]


def _completed(sets: Sequence[Sequence[str]]) -> str:
    return f"{bracketed(sets[:1])} and {len(sets) - 1:,} more" if len(sets) > 2 else bracketed(sets) or "-"


def _first(header: Sequence[str], rows: Sequence[Sequence[str]], most: int) -> None:
    section(header, rows[:most])
    if len(rows) > most:
        say(f"... and {len(rows) - most:,} more, in --json and --html.")


def _verdict(result: AuditResult) -> list[str]:
    if result.ok:
        return ["No findings. That does not make the data anonymous."]
    lines = [f"{counted(len(result.findings), 'finding')}:", *(f"  {f.kind}: {f.message}" for f in result.findings), ""]
    if result.fix:
        lines += ["Put these keys in the config, in place of any with the same name:", "", *result.fix.split("\n")]
    for table, fix in result.table_fixes.items():
        lines += [f"Put these keys under tables.{table}, in place of any with the same name:", "", *fix.split("\n")]
    return [*lines, result.next_step]
