"""The config's `references`: which table's rows belong to which other's."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from vsplit.config.model import Config
from vsplit.config.names import all_qualified, split_name
from vsplit.config.origins import ConfigErrors, KeyPath, did_you_mean
from vsplit_connectors.names import loose_form, match_name

_T = TypeVar("_T")

_FORMS = (
    "Write a reference as `patient: patients.id`, and one with several columns as "
    '`"patient, visit": [visits.patient, visits.number]`.'
)


@dataclass(frozen=True)
class Key:
    """Columns of one table that, together, pick out a row of it or of another."""

    table: str
    columns: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join(all_qualified(self.table, self.columns))


@dataclass(frozen=True)
class Reference:
    child: Key
    parent: Key
    path: KeyPath


def references_of(config: Config, problems: ConfigErrors | None = None) -> list[Reference]:
    """Return the references, with columns as the config spells them. `load_config` has reported the faulty ones."""
    problems = problems or ConfigErrors(config._origins)
    found = [reference for table in config.tables for reference in _of_table(config, table, problems)]
    return [reference for reference in found if _is_sound(reference, problems)]


def table_of(config: Config, name: str, path: KeyPath, problems: ConfigErrors) -> tuple[str, str] | None:
    """Split `table.column`, and find the table."""
    table, column = split_name(name)
    if "." in name and (matches := match_name(table, config.tables)):
        return matches[0], column
    hint = did_you_mean(table, config.tables) or f" The tables are: {', '.join(config.tables)}."
    problems.add(path, f"write {name!r} as table.column, with a name from `tables`.{hint}")
    return None


def linked(start: _T, groups: Sequence[set[_T]]) -> set[_T]:
    """Return `start`, and all that share a group with it, directly or by a chain."""
    found = {start}
    while more := set[_T]().union(*(group for group in groups if group & found)) - found:
        found |= more
    return found


def ancestors(table: str, references: Sequence[Reference]) -> set[str]:
    """Return the table, and all that it refers to, directly or by a chain."""
    found = {table}
    while more := {each.parent.table for each in references if each.child.table in found} - found:
        found |= more
    return found


def shortest_path(references: Sequence[Reference], start: str, goal: str) -> list[Reference]:
    """Return the references that lead from one table to another in either direction, or none if none do."""
    paths, queue = {start: list[Reference]()}, deque([start])
    while queue and goal not in paths:
        table, steps = queue.popleft(), defaultdict[str, list[Reference]](list)
        for reference in references:
            ends = (reference.child.table, reference.parent.table)
            if table in ends:
                steps[ends[ends[0] == table]].append(reference)
        for other in (other for other in steps if other not in paths):
            paths[other] = [*paths[table], *steps[other]]
            queue.append(other)
    return paths.get(goal, [])


def _of_table(config: Config, table: str, problems: ConfigErrors) -> Iterator[Reference]:
    """Single columns that refer to different columns of one table are one reference."""
    singles = defaultdict[str, list[Reference]](list)
    for name, targets in config.tables[table].references.items():
        path: KeyPath = ("tables", table, "references", name)
        own = tuple(part.strip() for part in name.split(",")) if len(targets) > 1 else (name,)
        ends = [end for target in targets if (end := table_of(config, target, path, problems))]
        if len(ends) < len(targets):
            continue
        if len(own) != len(ends) or len({parent for parent, _ in ends}) != 1:
            problems.add(path, f"a reference has as many columns at one end as at the other, in one table. {_FORMS}")
            continue
        reference = Reference(Key(table, own), Key(ends[0][0], tuple(column for _, column in ends)), path)
        if len(own) == 1:
            singles[reference.parent.table].append(reference)
        else:
            yield _in_parents_order(config, reference)
    for parent, group in singles.items():
        columns = tuple(each.parent.columns[0] for each in group)
        if len(set(map(loose_form, columns))) == 1:
            yield from group
        elif len(set(map(loose_form, columns))) == len(group):
            child = Key(table, tuple(each.child.columns[0] for each in group))
            yield _in_parents_order(config, Reference(child, Key(parent, columns), group[0].path))
        else:
            problems.add(group[0].path, f"it is unclear which of these columns refer to {parent} together. {_FORMS}")


def _in_parents_order(config: Config, reference: Reference) -> Reference:
    """Follow the order of the parent's primary key, so that all references to that key are alike."""
    order = list(map(loose_form, config.tables[reference.parent.table].primary_key))
    pairs = list(zip(reference.child.columns, reference.parent.columns, strict=True))
    if sorted(order) == sorted(map(loose_form, reference.parent.columns)):
        pairs.sort(key=lambda pair: order.index(loose_form(pair[1])))
    own, theirs = zip(*pairs, strict=True)
    return Reference(Key(reference.child.table, own), Key(reference.parent.table, theirs), reference.path)


def _is_sound(reference: Reference, problems: ConfigErrors) -> bool:
    if reference.child == reference.parent:
        problems.add(reference.path, f"{reference.child} refers to itself. Name the column that it refers to.")
    return reference.child != reference.parent
