"""Split a table across storage providers so that none sees an identifying combination of columns.

The names in `__all__`, and the classes in `vsplit.results`, are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vsplit.errors import (
    IntegrityError,
    InternalError,
    KeyAccessError,
    PlanError,
    UnavailableError,
    UsageError,
    VsplitError,
)

if TYPE_CHECKING:
    from vsplit.config import Config
    from vsplit.verbs.audit import audit
    from vsplit.verbs.compact import compact
    from vsplit.verbs.erase import erase
    from vsplit.verbs.init import init
    from vsplit.verbs.join import join
    from vsplit.verbs.plan import plan
    from vsplit.verbs.publish import publish
    from vsplit.verbs.query import query
    from vsplit.verbs.repair import repair
    from vsplit.verbs.run import run
    from vsplit.verbs.status import status
    from vsplit.verbs.verify import verify

__version__ = "1.1.0"
__all__ = [
    "Config",
    "IntegrityError",
    "InternalError",
    "KeyAccessError",
    "PlanError",
    "UnavailableError",
    "UsageError",
    "VsplitError",
    "audit",
    "compact",
    "erase",
    "init",
    "join",
    "plan",
    "publish",
    "query",
    "repair",
    "run",
    "status",
    "verify",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Each verb loads its libraries when it is first used."""
        if name not in __all__:
            raise AttributeError(f"module 'vsplit' has no attribute {name!r}")
        return getattr(import_module("vsplit.config" if name == "Config" else f"vsplit.verbs.{name}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
