"""How to reach a store beyond its URL, and how a store declares the options that it takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class StoreOptions:
    """`own` has those of the store's declared options that were given. A store ignores what does not apply to it."""

    profile: str | None = None
    region: str | None = None
    endpoint_url: str | None = None
    access_key_id: str | None = field(default=None, repr=False)
    secret_access_key: str | None = field(default=None, repr=False)
    session_token: str | None = field(default=None, repr=False)
    own: Mapping[str, object] = field(default_factory=dict, repr=False, hash=False)


@dataclass(frozen=True)
class Option:
    """A key that the config takes beside a store's `url`."""

    name: str
    description: str
    type: Any = str  # It is str, bool, int, float, or a `Literal` of texts.
    secret: bool = False  # A secret is text. It is never shown, and never stored.
    path: bool = False  # A path is text too. It is relative to the config, and reaches the store absolute.


@dataclass(frozen=True)
class Declaration:
    """All that is known of a store before it is opened."""

    options: tuple[Option, ...] = ()
    aws_keys: bool = True  # Whether the config may also give `profile`, `region` and AWS's credentials.
    # It returns the options with all that follows from them filled in, or raises `BadAddress`. It does no I/O.
    settle: Callable[[StoreOptions], StoreOptions] = lambda options: options
