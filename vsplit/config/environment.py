"""Fills in `${NAME}` and `${NAME:-default}` from the environment."""

import os
import re
from collections.abc import Mapping
from typing import Any

from vsplit.config.origins import ConfigErrors, KeyPath

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{")
_COLUMN_LISTS = {"encrypt", "forbidden", "together", "implies", "anywhere", "drop", "clear_fields"}


def expand(value: Any, path: KeyPath, problems: ConfigErrors) -> Any:
    """Return a copy of `value` with variables filled in. Column names are left as they were typed."""
    if (path and path[0] in _COLUMN_LISTS) or path[2:] == ("never",) or path == ("source", "columns"):
        return value
    if isinstance(value, Mapping):
        return {key: expand(item, (*path, key), problems) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [expand(item, (*path, index), problems) for index, item in enumerate(value)]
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

    return _VARIABLE.sub(fill, value)
