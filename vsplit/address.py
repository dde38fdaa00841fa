"""Where a store is, and whether two addresses belong to one provider."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

from vsplit_connectors.stores import Declaration, StoreOptions, declaration_of, scheme_of
from vsplit_connectors.stores.endpoints import GOOGLE, server_at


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
    profile: str | None = None  # The formats have no field for declared options, so they follow here, on a second line.

    @classmethod
    def of(cls, url: str, options: StoreOptions, declaration: Declaration | None = None) -> "Address":
        """Keep the options that are no secret. `declaration` is that of the URL's store, unless it is given."""
        declaration = declaration or declaration_of(url)
        options = declaration.settle(options)
        kept = {o.name: options.own[o.name] for o in declaration.options if not o.secret and o.name in options.own}
        profile = f"{options.profile or ''}\n{json.dumps(kept, sort_keys=True)}" if kept else options.profile
        return cls(url, options.endpoint_url, options.region, profile)

    def store_options(self) -> StoreOptions:
        profile, mark, kept = (self.profile or "").partition("\n{")
        return StoreOptions(profile or None, self.region, self.endpoint_url, own=json.loads("{" + kept) if mark else {})

    @property
    def account(self) -> str | None:
        """The Azure storage account. Whatever endpoint leads to it, it is one server and one provider."""
        account = self.store_options().own.get("account") if scheme_of(self.url) == "az" else None
        return str(account) if account else None

    @classmethod
    def of_path(cls, path: str | os.PathLike[str]) -> "Address":
        return cls(os.path.realpath(path))

    def child(self, name: str) -> "Address":
        return replace(self, url=f"{self.url}/{name}")

    def contains(self, other: "Address") -> bool:
        # An address without an endpoint may be on any server, since a profile or the environment can name one.
        may_share_server = not (self._server and other._server) or self._server == other._server
        return may_share_server and f"{other._place}/".startswith(f"{self._place.rstrip('/')}/")

    def is_same(self, other: "Address") -> bool:
        return self.url == other.url and self._server == other._server

    def shares_provider(self, other: "Address") -> bool:
        """Return whether both are in one bucket or storage account, or one directory is inside the other."""
        if self.account and other.account:
            return self.account == other.account
        return self._root.contains(other._root) or other._root.contains(self._root)

    @property
    def _root(self) -> "Address":
        scheme = scheme_of(self.url)
        bucket = self.url.split("/")[2] if scheme else None
        return replace(self, url=f"{scheme}://{bucket}") if bucket else self

    @property
    def _place(self) -> str:
        """Google serves each of its buckets through the S3 API too."""
        return f"gs{self.url[2:]}" if scheme_of(self.url) == "s3" and self._server == GOOGLE else self.url

    @property
    def _server(self) -> str | None:
        return self.account or (server_at(self.endpoint_url) if self.endpoint_url else None)
