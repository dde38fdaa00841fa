"""Completes a config from Airflow connections. No message here repeats a value that a connection holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

from airflow.exceptions import AirflowNotFoundException
from airflow.sdk import Connection
from airflow.sdk.log import mask_secret
from pydantic import SecretStr

from vsplit.errors import UnavailableError, UsageError

Section = dict[str, Any]

_STORE_TYPES = ("aws", "generic")
# This maps a connection's extras to config keys. All but `url` have the Amazon provider's names.
_EXTRAS = {
    "url": "url",
    "endpoint_url": "endpoint_url",
    "region_name": "region",
    "profile_name": "profile",
    "aws_access_key_id": "access_key_id",
    "aws_secret_access_key": "secret_access_key",
    "aws_session_token": "session_token",
}
_SECRETS = ("access_key_id", "secret_access_key", "session_token")
_IDENTITY = {"profile", *_SECRETS}


@dataclass(frozen=True)
class Supplied:
    """The connection IDs and the source URL that an operator adds to its config."""

    locations: Mapping[str, str]
    vault: str | None
    key: str | None
    source: str | Mapping[str, str] | None  # For a dataset, one ID serves all tables, and a mapping has one for each.
    source_url: object  # For a dataset, it maps the names of tables to URLs.

    def complete(self, config: Section) -> Section:
        config = dict(config)
        if self.locations and isinstance(own := config.get("locations") or {}, Mapping):
            added = {name: _with_store(own.get(name), _fetch(conn_id)) for name, conn_id in self.locations.items()}
            config["locations"] = {**own, **added}
        if self.vault is not None:
            config["vault"] = _with_store(config.get("vault"), _fetch(self.vault))
        if self.key is not None:
            config["key"] = _with_key(config.get("key"), _fetch(self.key))
        tables = config.get("tables")
        if not tables or not isinstance(tables, Mapping):
            if isinstance(self.source, Mapping) or isinstance(self.source_url, Mapping):
                raise UsageError("the config has a single table, so `source` and `source_conn_id` are single texts.")
            return _with_supplied_source(config, self.source, self.source_url)
        ids = dict.fromkeys(tables, self.source) if isinstance(self.source, str) else _by_table(tables, self.source)
        urls = _by_table(tables, self.source_url)
        own = {name: keys or {} for name, keys in tables.items() if keys is None or isinstance(keys, Mapping)}
        own = {name: _with_supplied_source(dict(keys), ids.get(name), urls.get(name)) for name, keys in own.items()}
        return config | {"tables": {**tables, **own}}


def _by_table(tables: Mapping[str, object], given: object) -> dict[str, Any]:
    from vsplit.config.tables import table_named  # It is imported late, as Airflow parses DAG files often.

    if given is not None and not isinstance(given, Mapping):
        raise UsageError("the config has `tables`, so `source` maps their names to URLs: {'patients': url}.")
    return {table_named(tables, name): value for name, value in (given or {}).items()}


def _with_supplied_source(keys: Section, conn_id: str | None, url: object) -> Section:
    if conn_id is not None:
        keys["source"] = _with_source(keys.get("source"), _fetch(conn_id))
    if url is not None:
        keys["source"] = _spelt_out(keys.get("source")) | {"url": url}
    return keys


def _fetch(conn_id: str) -> Connection:
    try:
        connection: Connection = Connection.get(conn_id)
    except AirflowNotFoundException:
        # Airflow says the same when a secrets backend or its API server fails, so a retry may well find it.
        raise UnavailableError(
            f"Airflow found no connection {conn_id!r}. If it exists, a secrets backend or Airflow's API server did "
            "not answer. If it does not, create it, or correct the ID."
        ) from None
    except Exception as error:
        raise UnavailableError(f"Airflow could not give the connection {conn_id!r}: {type(error).__name__}.") from None
    return connection


def _with_store(section: object, connection: Connection) -> Section:
    name, extra = f"the connection {connection.conn_id!r}", _extra(connection)
    if connection.conn_type not in _STORE_TYPES:
        raise UsageError(f"{name} must have the type `aws` or `generic`, to stand for a bucket or a directory.")
    # Ignoring a host, or `role_arn`, would send rows to another server, or as another user, than was meant.
    if connection.host or connection.schema or connection.port:
        raise UsageError(f"{name} must have no host, port or schema. Put `url` and `endpoint_url` in its extra.")
    if unknown := sorted(extra.keys() - _EXTRAS.keys()):
        raise UsageError(f"vsplit cannot honour {', '.join(unknown)} in {name}. It takes: {', '.join(_EXTRAS)}.")
    given = {_EXTRAS[key]: value for key, value in extra.items() if value}
    pair = {"access_key_id": connection.login, "secret_access_key": connection.password}
    given |= {key: value for key, value in pair.items() if value}
    given |= {key: _secret(str(given[key])) for key in _SECRETS if key in given}
    replaced = _IDENTITY if _IDENTITY & given.keys() else set()  # Never mix the credentials of two identities.
    return {key: value for key, value in _spelt_out(section).items() if key not in replaced} | given


def _with_key(section: object, connection: Connection) -> Section:
    if connection.conn_type == "aws":
        if not (isinstance(section, Mapping) and section.get("kms")):
            raise UsageError(
                f"the connection {connection.conn_id!r} has the type `aws`, so the config needs `key: {{kms: ...}}`. "
                "For a key held in the password, use the type `generic`."
            )
        return _with_store(section, connection)
    if not connection.password:
        raise UsageError(f"the connection {connection.conn_id!r} has no password. Put the table's key there.")
    return {"value": _secret(connection.password)}


def _with_source(section: object, connection: Connection) -> Section:
    if connection.conn_type in _STORE_TYPES:
        return _with_store(section, connection)
    # Escape `${NAME}`, which the config would expand. Only a SQLite path can have it, as the rest is encoded.
    return _spelt_out(section) | {"url": _database_url(connection).replace("${", "$${")}


def _database_url(connection: Connection) -> str:
    """Build the database's URL. `Connection.get_uri` writes a dialect that database drivers cannot read."""
    host = connection.host or ""
    if connection.conn_type == "sqlite":
        return f"sqlite:///{host.removeprefix('/')}"
    scheme = "postgresql" if connection.conn_type == "postgres" else connection.conn_type
    user = quote(connection.login or "", safe="")
    if connection.password:
        password = quote(connection.password, safe="")
        mask_secret(password)  # Airflow masks only the unencoded password by itself.
        user += f":{password}"
    server = f"[{host}]" if ":" in host else quote(host, safe="")
    server += f":{connection.port}" if connection.port else ""
    url = f"{scheme}://{user}{'@' if user else ''}{server}/{quote(connection.schema or '', safe='')}"
    return f"{url}?{urlencode(extra, quote_via=quote)}" if (extra := _extra(connection)) else url


def _extra(connection: Connection) -> Section:
    """Parse the connection's extra. `extra_dejson` treats broken JSON as empty, which would drop an endpoint."""
    try:
        extra = json.loads(connection.extra or "{}")
    except ValueError:
        extra = None
    if not isinstance(extra, dict):
        raise UsageError(f"the extra of the connection {connection.conn_id!r} is not a JSON object. Correct it.")
    mask_secret(extra)
    return extra


def _secret(text: str) -> SecretStr:
    mask_secret(text)
    return SecretStr(text)


def _spelt_out(section: object) -> Section:
    if isinstance(section, Mapping):
        return dict(section)
    return {} if section is None else {"url": section}
