"""`vsplit audit` measures what the data gives away under a plan.

subject     finds the rows and the plan to audit, and what each location knows
database    runs DuckDB with no disk and no network
groups      counts the rows that share their values, over all rows
sample      draws the seeded sample that the searches use
measures    reports group sizes for each forbidden set, location and pair of locations
guessing    scores how well some columns predict another
inference   searches for such columns at each location
copies      finds clear columns that repeat an encrypted one
timing      finds the columns that the time of a change gives away
findings    decides which results need a fix
fixes       proposes changes to the config, and has the solver check them
wording     has the sentences that the terminal and the page share
page        fills in report.html
"""

import os
from contextlib import closing

from vsplit import progress
from vsplit.config import ConfigLike, load_config
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import verb
from vsplit.output import output_file, output_path
from vsplit.results import AuditResult, InferenceSearch
from vsplit.verbs.audit import measures
from vsplit.verbs.audit.database import Database
from vsplit.verbs.audit.findings import accepted_columns, findings_of
from vsplit.verbs.audit.groups import Groups
from vsplit.verbs.audit.inference import Search
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.audit.subject import Subject, subject_of
from vsplit.verbs.audit.timing import Timing

_BYTES_PER_CELL = 400  # Each cell that is being digested takes this much of the budget.


@verb
def audit(
    config: ConfigLike,
    *,
    data: object = None,
    from_source: bool = False,
    html: str | os.PathLike[str] | None = None,
    memory: str | int = DEFAULT_MEMORY,
) -> AuditResult:
    """Measure what each location, and each pair, could learn. With `html`, also write a report to that file.

    Audits the stored table if there is one. With `data` or `from_source`, or if there is none, audits those rows under
    the plan that a run would use.
    """
    config, budget = load_config(config), Budget.parse(memory)
    path = None if html is None else output_path(html, config, (".html", ".htm"))
    with (
        subject_of(config, data, from_source, Budget(budget.total // 3)) as subject,
        closing(Database()) as database,
        closing(Groups(measures.columns_to_count(subject), database, budget)) as groups,
    ):
        sample, timing = Sample(subject.columns), Timing(subject)
        _read(subject, groups, sample, timing, budget)
        with progress.step("Measuring"):
            result = _judge(subject, groups, sample, timing)
    if path:
        from vsplit.verbs.audit.page import page_of

        with output_file(path) as file:
            file.write(page_of(result).encode())
    return result


def _read(subject: Subject, groups: Groups, sample: Sample, timing: Timing, budget: Budget) -> None:
    at_once = max(1 << 10, min(1 << 18, budget.total // (_BYTES_PER_CELL * max(1, len(subject.columns)))))
    with progress.step("Reading", subject.rows) as advance:
        for batch, rows in subject.batches:
            for start in range(0, len(rows), at_once):
                groups.add(piece := rows.slice(start, at_once), batch)
                sample.add(piece)
                timing.add(piece, batch)
                advance(len(piece))


def _judge(subject: Subject, groups: Groups, sample: Sample, timing: Timing) -> AuditResult:
    search = Search(subject, sample, groups.rows)
    inferences = [*search.undeclared(), *search.declared()]
    findings, fix = findings_of(subject, sample, inferences, timing)
    return AuditResult(
        ok=not findings,
        table=subject.config.table,
        audited=subject.kind,
        rows=groups.rows,
        findings=findings,
        fix=fix.yaml,
        next_step=fix.next_step,
        encrypted=list(subject.encrypted),
        accepted=accepted_columns(subject),
        forbidden=measures.forbidden_risks(subject, groups),
        locations=measures.location_risks(subject, groups),
        pairs=measures.pair_risks(subject, groups),
        inferences=inferences,
        search=InferenceSearch(len(sample), search.all_singles, search.all_pairs),
    )
