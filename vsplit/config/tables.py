"""Gives each table of a dataset a one-table config of its own, with plain names. A one-table config is its own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from vsplit.config.model import Config, TableKeys, TableSpec
from vsplit.config.origins import ConfigErrors, KeyPath, did_you_mean
from vsplit.config.references import references_of, table_of
from vsplit.errors import UsageError
from vsplit_connectors.names import loose_form, match_name

INHERITED = ("write", "other_columns", "min_batch_rows")  # At the top, these apply to each table that lacks them.
_LISTS = ("encrypt", "anywhere", "drop", "clear_fields")
_OWN_ONLY = ("source", "primary_key", "delete_flag", "renamed")


@dataclass
class _Share:
    """What the rest of the config says of one table."""

    items: dict[str, list[tuple[KeyPath, Any]]] = field(default_factory=dict)  # These join the table's own lists.
    mentions: list[tuple[KeyPath, str]] = field(default_factory=list)
    ends: list[tuple[str, ...]] = field(default_factory=list)
    never: dict[str, list[str]] = field(default_factory=dict)
    spread: dict[str, int] = field(default_factory=dict)
    person: str | None = None

    def add(self, key: str, path: KeyPath, item: Any) -> None:
        self.items.setdefault(key, []).append((path, item))


def table_configs(config: Config) -> dict[str, Config]:
    """Map each table's key to its config. The key is its name in a dataset, and "" in a one-table config."""
    if not config.tables:
        return {"": config}
    shares = _shares(config, ConfigErrors(config._origins))
    return {name: _config_of(config, name, spec, shares[name]) for name, spec in config.tables.items()}


def unlisted_config(config: Config, name: str) -> Config:
    """Return a config with no rules, for a stored table that `tables` no longer has."""
    return _config_of(config, name, TableSpec.model_validate({"other_columns": "anywhere"}), _Share())


def chosen_tables(config: Config, names: Iterable[str] | str) -> list[str]:
    """Return the keys of the tables that a user has named, in the config's order, or all if there is no name."""
    keys = {name: name for name in config.tables} or {str(config.table): ""}
    chosen = {keys[table_named(keys, name)] for name in ([names] if isinstance(names, str) else names)}
    return [key for key in keys.values() if key in chosen or not chosen]


def table_named(tables: Iterable[str], name: object) -> str:
    tables = list(tables)
    if not isinstance(name, str) or not (matches := match_name(name, tables)):
        # The message omits the name, which may be a URL with a password.
        hint = did_you_mean(str(name), tables) or f" It has: {', '.join(tables)}."
        raise UsageError(f"the config has no table of the given name.{hint}")
    return matches[0]


def check_tables(config: Config, problems: ConfigErrors) -> None:
    if not config.tables:
        if config.dataset:
            problems.add(("dataset",), "`dataset` goes with `tables`. A single table takes `table`.")
        return
    if config.table:
        problems.add(("table",), "`table` names a single table. With `tables`, write `dataset`.")
    for key in (key for key in _OWN_ONLY if getattr(config, key)):
        problems.add((key,), f"`{key}` concerns one table. Move it under that table, in `tables`.")
    first: dict[str, str] = {}
    for name in config.tables:
        if (other := first.setdefault(loose_form(name), name)) != name:
            problems.add(("tables", name), f"SQL and some disks take {other!r} and {name!r} for one name. Change one.")
    _shares(config, problems)


def _shares(config: Config, problems: ConfigErrors) -> dict[str, _Share]:
    shares = {name: _Share() for name in config.tables}

    def found(path: KeyPath, names: Sequence[str]) -> Iterator[tuple[KeyPath, _Share, str]]:
        for index, name in enumerate(names):
            if place := table_of(config, name, (*path, index), problems):
                yield (*path, index), shares[place[0]], place[1]

    for key in _LISTS:
        for path, share, column in found((key,), getattr(config, key)):
            share.add(key, path, column)
    for key in ("forbidden", "together"):
        for index, rule in enumerate(getattr(config, key)):
            members = list(found((key, index), rule))
            if members and all(share is members[0][1] for _, share, _ in members):
                members[0][1].add(key, (key, index), tuple(column for _, _, column in members))
                continue
            for path, share, column in members:
                share.mentions.append((path, column))
    for index, implied in enumerate(config.implies):
        for side, names in (("from", implied.given), ("to", implied.known)):
            for path, share, column in found(("implies", index, side), names):
                share.mentions.append((path, column))
    for name, location in config.locations.items():
        for _, share, column in found(("locations", name, "never"), location.never):
            share.never.setdefault(name, []).append(column)
    for name, count in config.hold_back.spread.items() if config.hold_back else ():
        if place := table_of(config, name, ("hold_back", "spread", name), problems):
            shares[place[0]].spread[place[1]] = count
    if config.person and (place := table_of(config, config.person, ("person",), problems)):
        shares[place[0]].person = place[1]
    for reference in references_of(config, problems):
        for end in (reference.child, reference.parent):
            shares[end.table].ends.append(end.columns)
            for column in end.columns:
                shares[end.table].add("encrypt", reference.path, column)
    return shares


def _config_of(config: Config, name: str, spec: TableSpec, share: _Share) -> Config:
    here: KeyPath = ("tables", name)
    inherited = [key for key in INHERITED if key not in spec.model_fields_set]
    keys = {key: getattr(spec, key) for key in TableKeys.model_fields if key not in inherited}
    moved: dict[KeyPath, KeyPath] = {(): here} | {(key,): (*here, key) for key in keys}
    for key, items in share.items.items():
        moved |= {(key, index): path for index, (path, _) in enumerate(items, len(keys[key]))}
        keys[key] += tuple(item for _, item in items)
    mentions = []
    for number, (path, column) in enumerate(share.mentions, 1):  # Negative indices cannot clash with the table's own.
        moved[path[0], -number] = path[:2]
        mentions.append(((path[0], -number, *path[2:]), column))
    locations = {n: s.model_copy(update={"never": tuple(share.never.get(n, ()))}) for n, s in config.locations.items()}
    hold_back = config.hold_back and config.hold_back.model_copy(update={"spread": share.spread})
    keys |= {"table": name, "tables": {}, "locations": locations, "hold_back": hold_back, "person": share.person}
    own = config.model_copy(update=keys)
    own._origins, own._source_problems = replace(config._origins, moved=moved), spec._source_problems
    own._shared_mentions, own._reference_ends = tuple(mentions), tuple(dict.fromkeys(share.ends))
    return own
