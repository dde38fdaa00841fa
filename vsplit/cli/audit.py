"""Defines `vsplit audit`, and prints its result."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import vsplit
from vsplit.cli.options import DEFAULT_MEMORY, ConfigPath, Json, Memory, Quiet
from vsplit.cli.session import perform
from vsplit.cli.text import bracketed, say, section
from vsplit.results import AuditResult
from vsplit.wording import counted

_MOST_INFERENCES = 20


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

    Audits the stored table if there is one, and otherwise the source with the plan that a run would use.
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

    def rows(count: int) -> str:
        # Matches count the rows of earlier changes too, which the table may no longer have.
        return f"{count:,} ({wording.share(count, result.rows) if count <= result.rows else 'with former rows'})"

    say(f"Audited {wording.audited(result)}: {counted(result.rows, 'row')}.")
    sets = [
        [", ".join(risk.columns), rows(risk.sizes.unique), *(", ".join(x) or "NOTHING" for x in risk.lacks.values())]
        for risk in result.forbidden
        if len(risk.columns) > 1
    ]
    section(["forbidden set", "unique rows", *(f"{each.location} lacks" for each in result.locations)], sets)
    secrets = [risk for risk in result.forbidden if len(risk.columns) == 1 and risk.columns[0] in result.encrypted]
    section(["encrypted", "distinct values"], ([risk.columns[0], f"{risk.sizes.groups:,}"] for risk in secrets))
    locations = [
        [each.location, ", ".join(each.sizes.columns) or "-", rows(each.sizes.unique), rows(each.sizes.under_5)]
        for each in result.locations
    ]
    section(["location", "has, of forbidden sets", "unique rows", "in groups under 5"], locations)
    pairs = [
        [" + ".join(two.locations), ", ".join(two.shared) or "-", rows(two.matched), bracketed(two.completes) or "-"]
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
        for each in result.inferences[:_MOST_INFERENCES]
    ]
    section(["from", "guess", "at", "wrong", "on unseen rows", "by commonest", ""], inferences)
    if len(result.inferences) > _MOST_INFERENCES:
        say(f"... and {len(result.inferences) - _MOST_INFERENCES:,} more, in --json and --html.")
    for note in wording.caveats(result):
        say("", f"Note: {note}")


def _verdict(result: AuditResult) -> list[str]:
    if result.ok:
        return ["No findings. That does not make the data anonymous."]
    lines = [f"{counted(len(result.findings), 'finding')}:", *(f"  {f.kind}: {f.message}" for f in result.findings), ""]
    if result.fix:
        lines += ["Put these keys in the config, in place of any with the same name:", "", *result.fix.split("\n")]
    return [*lines, result.next_step]
