"""`vsplit compact`."""

from collections.abc import Sequence
from dataclasses import replace

from vsplit.config import ConfigLike, load_config
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.choice import engine_for
from vsplit.engine.inputs import EngineName
from vsplit.errors import verb
from vsplit.results import RunResult
from vsplit.table import report
from vsplit.table.compacting import compact_dataset
from vsplit.table.conditions import Measure
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table, stored_tables


@verb
def compact(
    config: ConfigLike,
    *,
    memory: str | int = DEFAULT_MEMORY,
    forget_exposure: Sequence[str] | str = (),
    engine: EngineName = "local",
) -> RunResult:
    """Merge a table's batches into one, shuffled, in today's schema and under today's policy. It needs no source."""
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    budget, config = Budget.parse(memory), load_config(config)
    dataset = Dataset(config, engine=engine_for(config, engine))
    stored_tables(dataset)
    vouching.check_before_writing(dataset)
    plan, tables = compact_dataset(dataset, budget, forget)
    result = report.run_result(dataset, plan, {key: _outcome(table) for key, table in tables.items()})
    # The locations have the same rows as before.
    return replace(result, published=False, tables={n: replace(t, published=False) for n, t in result.tables.items()})


def _outcome(table: Table) -> Outcome:
    found = Measure(waiting.rows, list(waiting.short)) if (waiting := table.waiting) else Measure()
    return Outcome(found, True, next(iter(table.published.contents.batches), None))
