"""Connector errors. A message names the cause and the fix, and never holds a cell's value or a secret."""


class SourceError(Exception):
    """The input cannot be read as it is. Trying again will not help."""


class BadAddress(Exception):
    """No store can be made from this URL and these options. Trying again will not help."""


class StoreError(Exception):
    """A store or a database is unreachable or refuses. If the call was a write, it may still have taken effect."""


class AccessDenied(StoreError):
    """The store works, and these credentials may not do that."""


class StoreRefused(StoreError, BadAddress):
    """A store fails for a cause that lasts, such as a missing bucket or a wrong key. Trying again will not help."""


class PermissionRefused(StoreRefused, AccessDenied):
    """These credentials may not do that, and trying again will not help."""


class SourceChanged(StoreError):
    """The source changed while it was read, so the rows may be incomplete or come from two versions."""

    @classmethod
    def at(cls, label: str) -> "SourceChanged":
        return cls(f"{label} changed while it was read. Try again when nothing is writing to it.")


class NotFound(StoreError):
    """The store works, and has no such file."""


class AlreadyExists(StoreError):
    """`Store.create` found that the key already exists."""
