"""`vsplit publish`."""

from collections.abc import Sequence

from vsplit.config import ConfigLike, load_config
from vsplit.config.tables import chosen_tables
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.choice import engine_for
from vsplit.engine.inputs import EngineName
from vsplit.errors import about, verb
from vsplit.results import RunResult
from vsplit.table import conditions, planning, publishing, related, report, requests
from vsplit.table.compacting import stored_policy
from vsplit.table.evolving import with_todays_names
from vsplit.table.table import stored_tables
from vsplit_connectors.warnings import warn


@verb
def publish(
    config: ConfigLike,
    *,
    memory: str | int = DEFAULT_MEMORY,
    table: Sequence[str] | str = (),
    engine: EngineName = "local",
) -> RunResult:
    """Send the waiting changes to the locations now, with a warning for each condition that they do not meet.

    `table` limits that to some tables of a dataset.
    """
    budget, config = Budget.parse(memory), load_config(config)
    dataset = Dataset(config, engine=engine_for(config, engine))
    chosen = chosen_tables(dataset.config, table)
    tables = {key: with_todays_names(each) for key, each in stored_tables(dataset).items() if key in chosen}
    vouching.check_before_writing(dataset, replacing=[k for k, t in tables.items() if t.waiting and t.waiting.replaces])
    wanted, outcomes, due = {}, {}, []
    for key, each in tables.items():
        with about(key):
            planning.check_still_encrypted(each, policy := stored_policy(each))
            wanted[key] = requests.request_for(each, policy, adding=True)
    plan = requests.plan_for(dataset, wanted)
    for key, each in tables.items():
        with about(key):
            found = conditions.measure(each, budget) if each.waiting else conditions.Measure()
            outcomes[key] = publishing.Outcome(found)
            if each.waiting and publishing.has_news(each, found):
                due.append(each)
                for sentence in (*found.short, *related.short(each, going=chosen)):
                    warn("hold_back", f"Publishing, though `hold_back` is not met: {sentence}")
                for message in found.departure:
                    warn("departure", message)
    if due:
        outcomes |= publishing.publish_all(due, plan, budget)
    else:
        clean_up(dataset)  # The last publication may have died before its own.
    return report.run_result(dataset, plan, outcomes)
