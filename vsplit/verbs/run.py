"""`vsplit run`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing

from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.load import Sources
from vsplit.config.model import Write
from vsplit.config.source import data_by_table, source_for
from vsplit.config.tables import table_configs
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.choice import engine_for, is_spark
from vsplit.engine.inputs import EngineName, Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.engine.spark import spark_input
from vsplit.errors import UsageError, about, verb
from vsplit.results import RunResult
from vsplit.table import appending, references, report, requests, storing
from vsplit.table.merging import Tally
from vsplit.table.running import TableRun
from vsplit.table.table import Table
from vsplit_connectors.sources import one_snapshot


@verb
def run(
    config: ConfigLike,
    *,
    data: object = None,
    source: Sources | None = None,
    append: bool = False,
    batch: str | None = None,
    memory: str | int = DEFAULT_MEMORY,
    engine: EngineName | None = None,
    allow_empty: bool = False,
    forget_exposure: Sequence[str] | str = (),
    write: Write | None = None,
    table: Sequence[str] | str = (),
) -> RunResult:
    """Split the source, or `data`, and commit it. `write` overrides the config's way: replace, append or merge.

    For a dataset, `data` and `source` are mappings by table. The run is for the tables that they or `table` name, or
    else for all, and commits them at once.
    """
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    config, budget = load_config(config, source=source), Budget.parse(memory)
    frames, configs = data_by_table(config, table, data, source), table_configs(config)
    ways = appending.ways_to_write({key: configs[key] for key in frames}, write, append, batch)
    if batch and forget:
        raise UsageError("--forget-exposure changes the plan, and --append and --merge cannot. Use `vsplit compact`.")
    with ExitStack() as stack:
        inputs = dict(_open_inputs(configs, frames, engine, budget if len(frames) == 1 else budget.share(0.75), stack))
        dataset, runs = Dataset(config, engine=engine_for(config, engine, *frames.values())), dict[str, TableRun]()
        for key, rows in inputs.items():
            with about(key):
                runs[key] = TableRun.matched(Table(dataset, key), rows, ways[key], batch)
        if not dataset.head.number:
            dataset.keys.check_usable()
        vouching.check_before_writing(dataset, replacing=[key for key, way in ways.items() if way == "replace"])
        return _split(dataset, runs, batch, budget, allow_empty, forget)


def _split(
    dataset: Dataset,
    runs: Mapping[str, TableRun],
    batch: str | None,
    budget: Budget,
    allow_empty: bool,
    forget: list[str],
) -> RunResult:
    wanted, changes = {}, {}
    for key, each in runs.items():
        with about(key):
            wanted[key] = each.request()
    plan = requests.plan_for(dataset, wanted, forget)
    for key, each in runs.items():
        with about(key):
            if change := each.load(plan.of(key), allow_empty=allow_empty):
                changes[key] = change
                if len(runs) > 1:
                    change.loaded.staged.shrink_to(budget.total // 8 // len(runs))

    ways, rows = {each.way for each in runs.values()}, sum(change.loaded.staged.rows for change in changes.values())
    operation = Operation("merge" if "merge" in ways else "append" if "append" in ways else "run", rows, batch)
    unchanged = [each.table for key, each in runs.items() if key not in changes]
    outcomes = storing.store(dataset, operation, plan, list(changes.values()), unchanged, budget, forget)
    tallies = {key: changes[key].loaded.tally if key in changes else Tally() for key in runs}
    references.warn_of_orphans(dataset, budget, [key for key in runs if runs[key].base and tallies[key].deleted])
    report.warn_of_missing_spares(dataset)
    return report.run_result(dataset, plan, {key: outcomes[key] for key in runs}, batch, tallies)


def _open_inputs(
    configs: Mapping[str, Config],
    frames: Mapping[str, object],
    engine: EngineName | None,
    budget: Budget,
    stack: ExitStack,
) -> Iterator[tuple[str, Input]]:
    with one_snapshot():  # It ends when the last table has been read, so no database waits for the upload.
        for key, data in frames.items():
            with about(key):
                rows = stack.enter_context(closing(_open_input(configs[key], data, engine, budget)))
                rows.columns()  # A source that cannot be read is reported before any store is asked.
            yield key, rows


def _open_input(config: Config, data: object, engine: EngineName | None, budget: Budget) -> Input:
    if is_spark(engine, data):
        return spark_input(config, data, budget)
    return LocalInput(source_for(config, data), budget)
