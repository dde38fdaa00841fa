"""Fills in `${NAME}` and `${NAME:-default}` from the environment."""

import os
import re
from collections.abc import Mapping
from typing import Any

from vsplit.config.origins import ConfigErrors, KeyPath, within_table
from vsplit.config.secrets import (
    KEY_IN_PLACE_OF_NAME,
    MISPLACED_SECRET,
    WITHHELD,
    has_credential,
    has_marked_key,
    is_secret,
    may_hold_secret,
)

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{")
_COLUMN_LISTS = {
    "encrypt",
    "forbidden",
    "together",
    "implies",
    "anywhere",
    "drop",
    "clear_fields",
    "references",
    "person",
}


def expand(value: Any, path: KeyPath, problems: ConfigErrors, of_sources: dict[KeyPath, ConfigErrors]) -> Any:
    """Return a copy of `value` with variables filled in. Column names are left as they were typed.

    The problems of each source go into `of_sources`, under the path of the source's table. A missing URL is one.
    """
    own = within_table(path)
    if own[0] in _COLUMN_LISTS or own[2:] == ("never",) or own == ("source", "columns"):
        return value
    problems = of_sources.setdefault(path[:-1], ConfigErrors(problems.origins)) if own == ("source",) else problems
    if own == ("source",) and isinstance(value, Mapping) and value.get("url") is None:
        problems.add(path, "`source.url` is missing. Add it, or give the source with --source.")
        value = {**value, "url": WITHHELD}
    if isinstance(value, Mapping):
        return {key: expand(item, (*path, key), problems, of_sources) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [expand(item, (*path, index), problems, of_sources) for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value

    def fill(match: re.Match[str]) -> str:
        name, default = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            problems.add(path, "write a variable as ${NAME} or ${NAME:-default}, and a literal ${ as $${.")
        elif (found := os.environ.get(name) or default) is not None:
            return found
        else:
            problems.add(path, f"the environment variable {name} is not set. Set it, or write ${{{name}:-default}}.")
        return match[0]

    filled = _VARIABLE.sub(fill, value)
    reasons = [
        f"${{{name}}} {KEY_IN_PLACE_OF_NAME if path[0] == 'key' else MISPLACED_SECRET}."
        for name, _ in _VARIABLE.findall(value)
        if (secret := os.environ.get(name)) and is_secret(name, secret, near_key=path[0] == "key")
    ]
    if has_marked_key(filled):
        reasons.append(f"this value {KEY_IN_PLACE_OF_NAME}.")
    if own[0] in ("locations", "vault") and has_credential(filled):
        reasons.append(f"this value {MISPLACED_SECRET}.")
    if reasons and not may_hold_secret(own, filled):
        problems.add(path, reasons[0])
        return WITHHELD
    return filled
