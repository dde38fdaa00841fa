"""Decides which location gets which pseudonyms, and which of them must be equal."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from vsplit.config import Policy
from vsplit.config.dataset_policy import DatasetPolicy, PseudonymNeed
from vsplit.config.quoting import yaml_list
from vsplit.config.references import Key
from vsplit.crypto.pseudonyms import new_salt
from vsplit.errors import PlanError, about
from vsplit.format.manifest import PseudonymRecord
from vsplit.table.plans import Fragments, Pseudonyms
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

_Salts = dict[tuple[str, Key], str]  # It has a salt for each location and key.


def place_pseudonyms(
    policy: DatasetPolicy, fragments: Fragments, stored: Mapping[str, Table], staying: Collection[str]
) -> dict[str, Pseudonyms]:
    """Return each table's pseudonyms. Stored ones keep their values, and the `staying` tables can get no new one."""
    has = dict(_stored_salts(policy, stored))
    salts: _Salts = {}  # Keys that references make equal share their root's entry.
    for (name, key), salt in sorted(has.items(), key=lambda item: item[0][1].table not in staying):
        if salt not in salts.values():  # It is taken if a reference has left the config.
            salts.setdefault((name, policy.root_of(key)), salt)

    def lacking(need: PseudonymNeed, name: str) -> list[Key]:
        return [k for k in need.keys if (name, k) not in has or has[name, k] != salts.get((name, policy.root_of(k)))]

    placed = defaultdict[str, defaultdict[str, set[PseudonymRecord]]](lambda: defaultdict(set))
    for need in policy.needs:
        holders = [name for name, columns in fragments.items() if set(need.together.columns).issubset(columns)]
        if not holders:  # All columns are encrypted, so no location is in use.
            continue
        name = min(
            holders, key=lambda each: (any(k.table in staying for k in lacking(need, each)), len(lacking(need, each)))
        )
        if stuck := [key.table for key in lacking(need, name) if key.table in staying]:
            raise PlanError(
                f"{need.together.origin}: this together set needs a pseudonym that the table {stuck[0]} lacks at "
                f"{name}. Load that table in this run too, or run `vsplit compact` first. Nothing was changed."
            )
        for key in need.keys:
            salt = salts.setdefault((name, policy.root_of(key)), new_salt())
            own = policy.tables[key.table].pseudonyms[key.columns]
            placed[key.table][name].add(PseudonymRecord(name=own, columns=key.columns, salt=salt))
    for table in (table for table in stored.values() if table.is_published and table.key not in staying):
        with about(table.key):
            _warn_of_other_keys(policy.tables[table.key], table, placed[table.key])
    return {
        key: {name: tuple(sorted(own, key=lambda record: record.name)) for name, own in placed[key].items()}
        for key in policy.tables
    }


def _warn_of_other_keys(policy: Policy, table: Table, placed: Mapping[str, Collection[PseudonymRecord]]) -> None:
    """A name passes to another key if `person` or a reference takes it, though the together set stays as it was."""
    keys = {record.name: record.columns for records in placed.values() for record in records}
    for record in (record for fragment in table.fragments for record in fragment.pseudonyms):
        if keys.get(record.name, old := policy.todays_names(record.columns)) != old:
            advice = f" To keep the stored one, write {policy.pseudonyms[old]}." if old in policy.pseudonyms else ""
            warn(
                "pseudonym",
                f"The stored {record.name} is made from {yaml_list(old)}, but that name now means the pseudonym of "
                f"{yaml_list(keys[record.name])}. It replaces the stored one in all rows as soon as any are sent, and "
                f"shows its location which rows share that key.{advice}",
            )


def _stored_salts(policy: DatasetPolicy, stored: Mapping[str, Table]) -> Iterator[tuple[tuple[str, Key], str]]:
    """Published tables come first, since the salts of the others have not been used yet."""
    for key, table in sorted(stored.items(), key=lambda item: not item[1].is_published):
        for fragment in table.fragments:
            for record in fragment.pseudonyms:
                yield (fragment.location, Key(key, policy.tables[key].todays_names(record.columns))), record.salt
