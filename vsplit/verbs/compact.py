"""`vsplit compact`."""

from collections.abc import Sequence
from dataclasses import replace

from vsplit.config import ConfigLike
from vsplit.dataset import vouching
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import verb
from vsplit.results import RunResult
from vsplit.table import report
from vsplit.table.compacting import compact_table
from vsplit.table.conditions import Measure
from vsplit.table.evolving import with_todays_names
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table


@verb
def compact(
    config: ConfigLike, *, memory: str | int = DEFAULT_MEMORY, forget_exposure: Sequence[str] | str = ()
) -> RunResult:
    """Merge all batches into one, reshuffled, in today's schema and under today's policy. It needs no source."""
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    budget, table = Budget.parse(memory), with_todays_names(Table.open(config))
    vouching.check_before_writing(table.dataset)
    plan, contents = compact_table(table, budget, forget)
    found = Measure(waiting.rows, list(waiting.short)) if (waiting := table.waiting) else Measure()
    result = report.run_result(table, plan, Outcome(found, True, contents.batches[0] if contents.batches else None))
    return replace(result, published=False)  # The locations have the same rows as before.
