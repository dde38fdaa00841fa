"""`vsplit audit` measures what the data gives away under a plan.

subject       finds the rows and the plan to audit, and what each location knows
reading       reads each table once, into the next three
cells         keeps all rows as digests
sample        draws the seeded sample that the searches use
relatives     samples rows beside those that they refer to
joins         joins tables along their references
database      runs DuckDB with no disk and no network
people        finds whose row it is
groups        counts the rows and the people that share their values, over all rows
twins         finds the columns that say the same
measures      reports group sizes for each forbidden set, location and pair of locations
ties          measures how well a location can tie two tables together
orphans       counts the rows whose parent is missing
guessing      scores how well some columns predict another
inference     searches for such columns at each location
copies        finds clear columns that repeat an encrypted one
foreign_keys  finds those that repeat another table's key, with no reference
timing        finds the columns that the time of a change gives away
findings      decides which results need a fix
fixes         proposes changes to the config, and has the solver check them
wording       has the sentences that the terminal and the page share
page          fills in report.html
"""

import hashlib
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from vsplit import progress
from vsplit.config import ConfigLike, load_config
from vsplit.config.filing import policy_text
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import verb
from vsplit.output import output_file, output_path
from vsplit.results import AuditResult, GroupSizes, InferenceSearch
from vsplit.verbs.audit import wording
from vsplit.verbs.audit.database import Database
from vsplit.verbs.audit.findings import accepted_columns, findings_of, left_free
from vsplit.verbs.audit.groups import Groups
from vsplit.verbs.audit.inference import Search
from vsplit.verbs.audit.measures import Measures, columns_to_count
from vsplit.verbs.audit.orphans import warn_of_orphans
from vsplit.verbs.audit.people import is_readable, person_of
from vsplit.verbs.audit.reading import Evidence, read
from vsplit.verbs.audit.subject import Subject, subject_of
from vsplit.verbs.audit.ties import Ties
from vsplit.verbs.audit.twins import twins_in
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.warnings import warn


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
    the plan that a run would use. For a dataset, `data` maps the names of some or all tables to their rows.
    """
    config, budget = load_config(config), Budget.parse(memory)
    path = None if html is None else output_path(html, config, (".html", ".htm"))
    with (
        subject_of(config, data, from_source, Budget(budget.total // 3)) as subject,
        closing(Database()) as database,
        closing(Spool(budget.total // 6)) as spool,
    ):
        person = person_of(subject)
        counted = person if person and is_readable(subject, person) else None
        evidence = read(subject, columns_to_count(subject).union(filter(None, [counted])), spool, budget)
        with progress.step("Measuring"):
            result = _judge(subject, evidence, Groups(subject, evidence.cells, database, budget, counted))
    if path:
        from vsplit.verbs.audit.page import page_of

        with output_file(path) as file:
            file.write(page_of(result).encode())
    return result


def _judge(subject: Subject, evidence: Evidence, groups: Groups) -> AuditResult:
    warn_of_orphans(subject, evidence)
    rows = {key: cells.rows for key, cells in evidence.cells.items()}
    samples = [(sample, rows[key]) for key, sample in evidence.samples.items()]
    samples += [(sample, min(map(rows.__getitem__, pair))) for pair, sample in evidence.joined.items()]
    searches = [Search(subject, sample, whole, 1 / len(samples)) for sample, whole in samples]
    inferences = [each for search in searches for each in search.undeclared()]
    inferences.sort(key=lambda each: each.wrong_held_out / each.wrong_by_commonest)
    inferences += (each for search in searches for each in search.declared())
    ties, measures = Ties(subject, evidence), Measures(subject, groups)
    findings, fix = findings_of(subject, evidence, inferences, ties.repeats, measures)
    twins = twins_in(evidence.samples.values(), subject.policy.clear) if subject.locations[1:] else []
    forbidden, locations, pairs = measures.forbidden_risks(), measures.location_risks, measures.pair_risks(twins)
    parts = [sizes for each in locations for sizes in each.parts if sizes.columns]
    why = "is not stored" if subject.kind == "table" else "has no source"
    unread = [
        f"The table {k} {why}, so none of its rows were examined." for k in subject.policy.tables if k not in rows
    ]
    for text in (not_measured := [*unread, *measures.not_measured, *ties.not_measured, *_no_people(subject, parts)]):
        warn("not_measured", text)
    policy = policy_text(subject.config)
    result = AuditResult(
        ok=not findings,
        table=subject.config.name,
        audited=subject.kind,
        rows=sum(rows.values()),
        findings=findings,
        fix=fix.yaml,
        next_step=fix.next_step,
        encrypted=list(subject.encrypted),
        accepted=accepted_columns(subject),
        forbidden=forbidden,
        locations=locations,
        pairs=pairs,
        inferences=inferences,
        search=InferenceSearch(
            rows=sum(map(len, evidence.samples.values())),
            all_singles=all(search.all_singles for search in searches),
            all_pairs=all(search.all_pairs for search in searches),
        ),
        table_fixes=fix.tables,
        tables={key: count for key, count in rows.items() if key},
        stored_tables=[key for key, table in subject.tables.items() if key and table.rows is not None],
        ties=ties.ties,
        not_measured=not_measured,
        unconstrained=left_free(subject, evidence),
        policy=policy,
        policy_digest=hashlib.sha256(policy.encode()).hexdigest(),
    )
    return replace(result, worst=wording.worst_facts(result)[0])


def _no_people(subject: Subject, parts: Sequence[GroupSizes]) -> list[str]:
    if not subject.config.person or not (untraced := [sizes for sizes in parts if sizes.people is None]):
        return []
    where = wording.and_list(list(dict.fromkeys(" + ".join(sizes.tables) for sizes in untraced)))
    return [
        f"People were not counted{where and ' in '}{where}: the rows could not be traced to {subject.config.person}."
    ]
