"""`vsplit plan` shows which location would hold which columns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from textwrap import indent
from typing import Any

from vsplit import solver
from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.dataset_policy import DatasetPolicy, combine
from vsplit.config.load import require, section
from vsplit.config.model import SolverSpec
from vsplit.config.quoting import yaml_text
from vsplit.config.rewriting import changed_keys
from vsplit.config.source import data_by_table, source_for
from vsplit.config.tables import table_configs
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.errors import KeyAccessError, UnavailableError, about, verb
from vsplit.results import Fit, PlanResult
from vsplit.table import planning, report
from vsplit.table.columns import match_columns
from vsplit.table.evolving import with_todays_names
from vsplit.table.fitting import fit_config
from vsplit.table.planning import Request
from vsplit.table.requests import request_for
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
    fit: bool = False,
) -> PlanResult:
    """Find who would hold what. Writes nothing. With `all`, also list every optimal covering.

    With `fit`, first give up as little of the policy as lets it fit the config's locations.
    """
    config = load_config(config)
    given = {name: value for name, value in {"method": method, "time_limit": time_limit}.items() if value is not None}
    options = section(SolverSpec, config.solver.model_dump() | given, "the solver's option")
    config = config.model_copy(update={"solver": options})
    if fit:
        require(config, "locations")
    columns = source_columns(config, data)
    dataset = stored_dataset(config, "This plan ignores what the locations were sent before, so a run's may differ")
    requests, fields = dict(_requests(config, columns, dataset)), dict[str, Any]()
    if fit:
        config, requests, fields = _fit(config, columns, dataset, requests)
    found = planning.plan_dataset(config, dataset, requests)
    fields = report.plan_fields(found, config.name) | fields
    if all:
        with planning.solver_errors():
            coverings, complete = solver.all_optimal(found.problem, options.method, options.time_limit, MOST_COVERINGS)
        fields |= {"coverings": [list(map(list, covering)) for covering in coverings], "coverings_complete": complete}
    return PlanResult(**fields, fragments=report.planned_fragments(found))


def _fit(
    config: Config, columns: Mapping[str, Sequence[str]], dataset: Dataset | None, requests: dict[str, Request]
) -> tuple[Config, dict[str, Request], dict[str, Any]]:
    """Return the config and the requests to plan with, and the result's fields for what they give up."""

    def bound(own: Config) -> DatasetPolicy:
        return combine(own, {key: each.policy for key, each in _requests(own, columns, dataset)})

    policy = combine(config, {key: each.policy for key, each in requests.items()})
    fitted = fit_config(config, policy, dataset, bound)
    split, hidden = [list(rule.members) for rule, rest in fitted.rules.together if not rest], list(fitted.rules.hidden)
    fields: dict[str, Any] = {"fit": Fit(split, hidden, fitted.optimal), "fit_yaml": ""}
    if not (split or hidden):
        return config, requests, fields
    top, tables = changed_keys(config, policy, fitted.rules)
    own = "".join(f"  {yaml_text(name)}:\n{indent(keys, '    ')}" for name, keys in tables.items())
    fields["fit_yaml"] = top + (f"tables:  # Replace only these keys of each table.\n{own}" if own else "")
    fields["redundant"] = []  # Every forbidden set of a newly encrypted column would be listed.
    moving = {key: replace(each, freedom="moves") for key, each in _requests(fitted.config, columns, dataset)}
    return fitted.config, moving, fields


def _requests(
    config: Config, columns: Mapping[str, Sequence[str]], dataset: Dataset | None
) -> Iterator[tuple[str, Request]]:
    """Plan each table for a source with its `columns`, in the config's way to write."""
    for key, own in table_configs(config).items():
        given, table = columns.get(key), Table(dataset, key) if dataset else None
        with about(key):
            if given is not None and table:
                adding = table.exists and own.write != "replace"
                table = with_todays_names(table) if adding else table
                request = request_for(table, match_columns(own, given, table, adding=adding).policy, adding=adding)
            else:
                policy = match_columns(own, given, None).policy if given else planning.policy_of(own, given, table)
                request = Request(policy, table.published if table and table.exists else None)
        yield key, request


def source_columns(config: Config, data: object) -> dict[str, list[str]]:
    """Return the columns of each table that has a source, or rows in `data`."""
    frames, columns = data_by_table(config, (), data), {}
    for key, own in table_configs(config).items():
        if frames.get(key) is not None or own.source:
            with about(key), closing(source_for(own, frames.get(key))) as source:
                columns[key] = list(source.columns())
    return columns


def stored_dataset(config: Config, warning: str | None) -> Dataset | None:
    """Open the dataset if the config has stores. Given a `warning`, log it instead of failing on the vault or key."""
    if not (config.name and config.locations and config.vault and config.key):
        return None
    try:
        dataset = Dataset(config)
    except (KeyAccessError, UnavailableError, StoreError) as error:
        if warning is None:
            raise
        warn("exposure_unknown", f"{warning}: {error}")
        return None
    vouching.check_before_reading(dataset, (), refuse=warning is None)
    return dataset
