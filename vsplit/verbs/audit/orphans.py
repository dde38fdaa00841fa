"""Counts the rows whose reference has no parent. It uses the keys that were read, so it works on sources too."""

from vsplit.engine.digests import MISSING
from vsplit.table.references import count_orphans, report_orphans
from vsplit.verbs.audit.cells import View
from vsplit.verbs.audit.reading import Evidence
from vsplit.verbs.audit.subject import Subject


def warn_of_orphans(subject: Subject, evidence: Evidence) -> None:
    for reference in subject.policy.references:
        ends = (reference.child, reference.parent)
        if not all(end.table in evidence.cells for end in ends):
            continue
        views = [(evidence.cells[end.table], View("key", end)) for end in ends]
        children, parents = (cells.column(view) if view in cells else iter(()) for cells, view in views)
        if count := count_orphans((keys[keys != MISSING] for keys in children), parents, evidence.budget.share(0.25)):
            report_orphans(
                reference,
                count,
                "The figures that need this reference leave those rows out.",
            )
