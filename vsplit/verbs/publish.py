"""`vsplit publish`."""

from vsplit.config import ConfigLike
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import verb
from vsplit.results import RunResult
from vsplit.table import conditions, publishing, report
from vsplit.table.compacting import stored_policy
from vsplit.table.evolving import with_todays_names
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


@verb
def publish(config: ConfigLike, *, memory: str | int = DEFAULT_MEMORY) -> RunResult:
    """Send the waiting changes to the locations now, with a warning for each condition that they do not meet."""
    budget, table = Budget.parse(memory), with_todays_names(Table.open(config))
    vouching.check_before_writing(table.dataset, replacing=bool(table.waiting and table.waiting.replaces))
    plan = publishing.plan_for(table, stored_policy(table), adding=True)
    found = conditions.measure(table, budget) if table.waiting else conditions.Measure()
    if not table.waiting or not publishing.has_news(table, found):
        clean_up(table.dataset)  # The last publication may have died before its own.
        return report.run_result(table, plan, publishing.Outcome(found))
    for sentence in found.short:
        warn("hold_back", f"Publishing, though `hold_back` is not met: {sentence}")
    return report.run_result(table, plan, publishing.publish_all(table, plan, budget))
