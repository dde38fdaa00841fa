"""`vsplit plan` shows which location would hold which columns."""

from collections.abc import Sequence
from contextlib import closing

from vsplit import solver
from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.load import section
from vsplit.config.model import SolverSpec
from vsplit.config.source import source_for
from vsplit.dataset import vouching
from vsplit.errors import KeyAccessError, UnavailableError, verb
from vsplit.results import Fragment, PlanResult
from vsplit.table import planning, report
from vsplit.table.columns import match_columns
from vsplit.table.evolving import with_todays_names
from vsplit.table.publishing import plan_for
from vsplit.table.table import Table
from vsplit_connectors.errors import StoreError
from vsplit_connectors.warnings import warn

MOST_COVERINGS = 1000


@verb
def plan(
    config: ConfigLike,
    *,
    data: object = None,
    method: solver.Method | None = None,
    time_limit: float | None = None,
    all: bool = False,
) -> PlanResult:
    """Find who would hold what. Writes nothing. With `all`, also list every optimal covering."""
    config = load_config(config)
    given = {name: value for name, value in {"method": method, "time_limit": time_limit}.items() if value is not None}
    options = section(SolverSpec, config.solver.model_dump() | given, "the solver's option")
    config = config.model_copy(update={"solver": options})
    columns = _columns(config, data)
    table = stored_table(config, "This plan ignores what the locations were sent before, so a run's may differ")
    found = _plan(config, columns, table)
    fields = report.plan_fields(found, config.table)
    if all:
        with planning.solver_errors():
            coverings, complete = solver.all_optimal(found.problem, options.method, options.time_limit, MOST_COVERINGS)
        fields |= {"coverings": [list(map(list, covering)) for covering in coverings], "coverings_complete": complete}
    return PlanResult(
        **fields, fragments=[Fragment(name, list(held)) for name, held in found.solution.fragments.items()]
    )


def _plan(config: Config, given: Sequence[str] | None, table: Table | None) -> planning.Plan:
    """Plan for a source with the columns `given`, in the config's way to write."""
    if given is None or not table:
        policy = match_columns(config, given, None).policy if given else planning.policy_of(config, given, table)
        return planning.plan_table(config, policy, table and table.published)
    adding = table.exists and config.write != "replace"
    table = with_todays_names(table) if adding else table
    return plan_for(table, match_columns(config, given, table, adding=adding).policy, adding=adding, writing=False)


def _columns(config: Config, data: object) -> list[str] | None:
    if data is None and not config.source:
        return None
    with closing(source_for(config, data)) as source:
        return list(source.columns())


def stored_table(config: Config, warning: str | None) -> Table | None:
    """Open the table if the config has stores. Given a `warning`, log it instead of failing on the vault or key."""
    if not (config.table and config.locations and config.vault and config.key):
        return None
    try:
        table = Table.open(config)
    except (KeyAccessError, UnavailableError, StoreError) as error:
        if warning is None:
            raise
        warn("exposure_unknown", f"{warning}: {error}")
        return None
    vouching.check_before_reading(table.dataset, (), refuse=warning is None)
    return table
