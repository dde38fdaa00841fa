"""Drivers that are installed only by those who need them."""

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
