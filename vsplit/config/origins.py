"""Where each part of a config was written, and the problems found there."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from vsplit.config.secrets import without_keys
from vsplit.errors import UsageError

KeyPath = tuple[str | int, ...]

_MOST_SHOWN = 50


@dataclass(frozen=True)
class Origins:
    file: str | None = None
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    moved: Mapping[KeyPath, KeyPath] = field(default_factory=dict)  # Each key here was written at another path.

    def of(self, path: KeyPath) -> str:
        """Return `file:line` if the config is a file, and the dotted path of keys if it is a mapping."""
        starts = (path[:length] for length in range(len(path), 0, -1)) if path else [path]
        if (start := next(filter(self.moved.__contains__, starts), None)) is not None:
            path = (*self.moved[start], *path[len(start) :])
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
