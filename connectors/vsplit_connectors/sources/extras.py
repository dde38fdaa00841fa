"""Imports optional drivers, and names the extra to install if one is missing."""

import importlib
from types import ModuleType

from vsplit_connectors.errors import SourceError


def driver(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SourceError(
            f"this source needs {module.partition('.')[0]}. Install it with: pip install 'vsplit[{extra}]'"
        ) from None
