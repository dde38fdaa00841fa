"""Says what a plan may do with each table, for the verbs that write only some of them."""

import shlex
from collections.abc import Collection, Mapping

from vsplit.config import Policy
from vsplit.dataset.dataset import Dataset
from vsplit.errors import UsageError, about
from vsplit.table.evolving import published_as
from vsplit.table.nested_fields import check_nested_against_forbidden
from vsplit.table.planning import Request, plan_dataset, policy_of
from vsplit.table.plans import DatasetPlan
from vsplit.table.table import Table, listed_tables


def plan_for(
    dataset: Dataset, requests: Mapping[str, Request], forget: Collection[str] = (), *, writing: bool = True
) -> DatasetPlan:
    """Plan for the next rows that reach the locations. The tables that `requests` lacks stay as they are."""
    every = {key: requests.get(key) or _left_alone(table) for key, table in listed_tables(dataset).items()}
    plan = plan_dataset(dataset.config, dataset, every, forget, writing=writing)
    for key, request in every.items():
        if key not in requests and request.published:
            with about(key):
                check_nested_against_forbidden(plan.of(key), request.published.schema.source)
    return plan


def request_for(table: Table, policy: Policy, *, adding: bool) -> Request:
    """With `adding`, the next rows join those of the present `table`. Otherwise they replace them."""
    if adding and (dropped := sorted(set(table.schema.names).intersection(policy.dropped))):
        raise UsageError(
            f"the table holds columns that the config now drops: {', '.join(dropped)}. To destroy their values, list "
            "them under `drop` and run `vsplit compact`. To keep them, give them their rules again."
        )
    if adding and not (table.waiting and table.waiting.replaces):
        return Request(policy, published_as(table), "grows")
    return Request(policy, table.published if table.exists else None)


def check_stores_something(policy: Policy) -> None:
    if not policy.stored:
        raise UsageError("the config drops every column, so there is nothing to store.")


def _left_alone(table: Table) -> Request:
    """The plan leaves room for a table that has not been loaded yet, as far as the rules name its columns."""
    with about(table.key):
        if not table.exists:
            return Request(policy_of(table.config, None, table))
        try:
            policy = policy_of(table.config, table.contents.source_columns, table)
        except UsageError as error:
            raise UsageError(
                f"{error}\nThe rules were checked against the stored table, which is not being loaded. If its source "
                f"has new columns, keep their rules, and run with --table {shlex.quote(table.key)} first."
            ) from None
        return Request(policy, published_as(table), "stays" if table.is_published else "moves")
