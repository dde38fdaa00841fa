"""The config's `renamed`. A column's former names and its name today all mean that one column."""

from collections.abc import Iterable, Mapping, Sequence

from vsplit.config.origins import ConfigErrors
from vsplit_connectors.names import loose_form, match_name


class Renames:
    def __init__(self, renamed: Mapping[str, Sequence[str]]) -> None:
        groups = [(today, *former) for today, former in renamed.items()]
        self._groups = {loose_form(name): group for group in groups for name in group}

    def today(self, name: str) -> str:
        """Return today's name for a former one, and any other name as it is."""
        group = self._groups.get(loose_form(name))
        return name if not group or (name not in group[1:] and match_name(name, group[:1])) else group[0]

    def match(self, name: str, columns: Iterable[str]) -> list[str]:
        """Match as `match_name` does, and failing that by the column's other names."""
        columns = list(columns)
        matches = (match_name(each, columns) for each in (name, *self._groups.get(loose_form(name), ())))
        return next(filter(None, matches), [])

    def twins(self, columns: Iterable[str]) -> tuple[str, str] | None:
        """Return two of `columns` that are names of one column, if there are any."""
        first: dict[tuple[str, ...], str] = {}
        for column in columns:
            if (group := self._groups.get(loose_form(column))) and first.setdefault(group, column) != column:
                return first[group], column
        return None


def check_renamed(renamed: Mapping[str, Sequence[str]], problems: ConfigErrors) -> None:
    owners: dict[str, str] = {}
    for today, former in renamed.items():
        if not former:
            problems.add(("renamed", today), f"`renamed` needs the former name of {today!r}: {{new: old}}.")
        for name in (today, *former):
            if (owner := owners.setdefault(loose_form(name), today)) != today:
                problems.add(
                    ("renamed", today),
                    f"`renamed` gives the name {name!r} to both {owner!r} and {today!r}. If one column was renamed "
                    "twice, list all its former names under today's: {newest: [older, oldest]}.",
                )
