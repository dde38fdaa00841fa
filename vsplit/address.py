"""Where a store is, and whether two addresses belong to one provider."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from vsplit_connectors.stores import scheme_of


def absolute(url: str, base: Path) -> str:
    """A URL as it is, and a local path made absolute."""
    if scheme_of(url) == "file":
        url = unquote(url[len("file://") :].removeprefix("localhost"))
    elif url.startswith("sqlite:///") and url[len("sqlite:///") :].startswith("."):
        return f"sqlite://{(base / url[len('sqlite:///') :]).resolve()}"
    return url if scheme_of(url) else str(base / os.path.expanduser(url))


@dataclass(frozen=True)
class Address:
    """Holds no secret, so the manifest can keep it and find a location that has left the config."""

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
        return self._may_share_server(other) and f"{other.url}/".startswith(f"{self.url.rstrip('/')}/")

    def is_same(self, other: "Address") -> bool:
        return self.url == other.url and self._server == other._server

    def shares_provider(self, other: "Address") -> bool:
        """True for one bucket, whatever the prefixes, and for one directory inside another."""
        return self._root.contains(other._root) or other._root.contains(self._root)

    def _may_share_server(self, other: "Address") -> bool:
        # With no endpoint given, a profile or the environment can still name any server.
        return not (self._server and other._server) or self._server == other._server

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
            return "aws"  # a bucket's name is unique across regions
        host = "localhost" if host in ("127.0.0.1", "::1") else host
        return host if parts.port in (None, 80, 443) else f"{host}:{parts.port}"
