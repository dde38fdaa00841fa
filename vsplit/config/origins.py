"""Where each part of a config was written, and the problems found there."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from vsplit.config.groups import Choice
from vsplit.config.secrets import without_keys
from vsplit.errors import UsageError

KeyPath = tuple[str | int, ...]

_MOST_SHOWN = 50


@dataclass(frozen=True)
class Origins:
    file: str | None = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    moved: Mapping[KeyPath, KeyPath] = field(default_factory=dict)  # Each key here was written at another path.
    aliases: dict[KeyPath, str] = field(default_factory=dict)  # Each value here was written as `*name`.
    choices: Mapping[KeyPath, Choice] = field(default_factory=dict)  # These sets are of lists that have groups.

    def of(self, path: KeyPath) -> str:
        """Return `file:line` if the config is a file, and the dotted path of keys if it is a mapping.

        For a set that comes from a rule with groups, add that rule.
        """
        has_groups, path = self.is_choice(path), self._unmoved(path)
        if choice := self.choices.get(path):
            rule = (*path[:-1], choice.position)
            return self._line(rule) + (f", from {self._as_written(rule, choice)}" if has_groups else "")
        if (choice := self.choices.get(path[:-1])) and isinstance(member := path[-1], int):
            group = choice.rule[member]
            path = (*path[:-2], choice.position, member, *[group.index(choice[member])] * (len(group) > 1))
        return self._line(path)

    def is_choice(self, path: KeyPath) -> bool:
        """Tell whether the set at `path` is one of several that a rule stands for."""
        choice = self.choices.get(self._unmoved(path))
        return choice is not None and any(len(group) > 1 for group in choice.rule)

    def _unmoved(self, path: KeyPath) -> KeyPath:
        starts = (path[:length] for length in range(len(path), 0, -1)) if path else [path]
        start = next(filter(self.moved.__contains__, starts), None)
        return path if start is None else (*self.moved[start], *path[len(start) :])

    def _as_written(self, rule: KeyPath, choice: Choice) -> str:
        def member(index: int, group: tuple[str, ...]) -> str:
            if alias := self.aliases.get((*rule, index)):
                return f"*{alias}"
            return f"[{', '.join(group)}]" if len(group) > 1 else group[0]

        return f"[{', '.join(member(index, group) for index, group in enumerate(choice.rule))}]"

    def _line(self, path: KeyPath) -> str:
        if self.file is None:
            return ".".join(map(str, ("config", *path)))
        while path and path not in self.lines:
            path = path[:-1]
        return f"{self.file}:{self.lines[path]}" if path else self.file


@dataclass
class ConfigErrors:
    """Collects problems, so that the user can fix them all in one go."""

    origins: Origins
    found: list[str] = field(default_factory=list)

    def add(self, path: KeyPath, message: str) -> None:
        self.found.append(f"{self.origins.of(path)}: {message}")

    def raise_any(self) -> None:
        found = list(dict.fromkeys(self.found))
        if len(found) > _MOST_SHOWN:
            found[_MOST_SHOWN:] = [f"... and at least {len(found) - _MOST_SHOWN} more"]
        if found:
            raise UsageError(without_keys("\n".join(found)))


def within_table(path: KeyPath) -> KeyPath:
    """Return the path that a key under `tables` would have in a one-table config."""
    return path[2:] if path[:1] == ("tables",) and len(path) > 2 else path


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(candidates), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
