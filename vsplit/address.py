"""Where a store is, and whether two addresses belong to one provider."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from vsplit_connectors.stores import scheme_of


def absolute(url: str, base: Path) -> str:
    """Make a local path, or a relative SQLite URL, absolute. Return any other URL unchanged."""
    if scheme_of(url) == "file":
        url = unquote(url[len("file://") :].removeprefix("localhost"))
    elif url.startswith("sqlite:///") and url[len("sqlite:///") :].startswith("."):
        return f"sqlite://{(base / url[len('sqlite:///') :]).resolve()}"
    return url if scheme_of(url) else str(base / os.path.expanduser(url))


@dataclass(frozen=True)
class Address:
    """A store's address. It holds no secret, so the manifest keeps it to find a location that has left the config."""

    url: str
    endpoint_url: str | None = None
    region: str | None = None
    profile: str | None = None

    @classmethod
    def of_path(cls, path: str | os.PathLike[str]) -> "Address":
        return cls(os.path.realpath(path))

    def child(self, name: str) -> "Address":
        return Address(f"{self.url}/{name}", self.endpoint_url)

    def contains(self, other: "Address") -> bool:
        # An address without an endpoint may be on any server, since a profile or the environment can name one.
        may_share_server = not (self._server and other._server) or self._server == other._server
        return may_share_server and f"{other.url}/".startswith(f"{self.url.rstrip('/')}/")

    def is_same(self, other: "Address") -> bool:
        return self.url == other.url and self._server == other._server

    def shares_provider(self, other: "Address") -> bool:
        """Return whether both are in one bucket, whatever their prefixes, or one directory is inside the other."""
        return self._root.contains(other._root) or other._root.contains(self._root)

    @property
    def _root(self) -> "Address":
        scheme = scheme_of(self.url)
        bucket = self.url.split("/")[2] if scheme else None
        return Address(f"{scheme}://{bucket}", self.endpoint_url) if bucket else self

    @property
    def _server(self) -> str | None:
        if not self.endpoint_url:
            return None
        parts = urlsplit(self.endpoint_url)
        host = parts.hostname or ""
        if host.endswith(".amazonaws.com"):
            return "aws"  # A bucket's name is unique across regions.
        host = "localhost" if host in ("127.0.0.1", "::1") else host
        return host if parts.port in (None, 80, 443) else f"{host}:{parts.port}"
