"""Checks in the manifest that a location can join the tables of each together set. The digests cover the files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from vsplit.config.references import Key
from vsplit.dataset.dataset import Dataset
from vsplit.errors import PlanError, UsageError
from vsplit.results import Problem
from vsplit.table.planning import present_policy
from vsplit.table.table import stored_tables


def check_pseudonyms(dataset: Dataset) -> Iterator[Problem]:
    tables = {key: table for key, table in stored_tables(dataset).items() if table.is_published and not table.waiting}
    with suppress(UsageError, PlanError):  # A config that no longer fits the tables fails the other checks.
        policy = present_policy(dataset)
        columns, salts = defaultdict[str, set[str]](set), dict[tuple[str, Key], str]()
        for key in policy.tables.keys() & tables.keys():
            today = policy.tables[key].todays_names
            for fragment in tables[key].fragments:
                columns[fragment.location].update(tables[key].all_qualified(today(fragment.columns)))
                salts |= {(fragment.location, Key(key, today(p.columns))): p.salt for p in fragment.pseudonyms}

        def joins(name: str, keys: Sequence[Key]) -> bool:
            own = {(policy.root_of(key), salts.get((name, key))) for key in keys}
            return all(salt for _, salt in own) and len(own) == len(dict(own))

        for need in (need for need in policy.needs if all(key.table in tables for key in need.keys)):
            holders = [name for name, held in columns.items() if held.issuperset(need.together.columns)]
            if holders and not any(joins(name, need.keys) for name in holders):
                cited = f"[{', '.join(need.together.columns)}] ({need.together.origin})"
                message = f"no location has the pseudonyms that the together set {cited} needs. Run `vsplit compact`."
                yield Problem("together_set", None, message)
