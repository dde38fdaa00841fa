"""Completes a config from Airflow connections. No message here repeats a value that a connection holds.

fields.py     reads an extra, and refuses what is left of it
aws.py, azure.py, google.py  the connections of each cloud
databases.py  those of a database
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from airflow.exceptions import AirflowNotFoundException
from airflow.sdk import Connection

from vsplit.airflow.connections.aws import with_aws
from vsplit.airflow.connections.azure import with_azure
from vsplit.airflow.connections.databases import database_url
from vsplit.airflow.connections.fields import Section, secret
from vsplit.airflow.connections.google import with_google
from vsplit.errors import UnavailableError, UsageError

_CLOUDS = {"wasb": ("az://", with_azure), "google_cloud_platform": ("gs://", with_google)}
_STORE_TYPES = ("aws", "generic", *_CLOUDS)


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
        keys["source"] = _with_source(keys.get("source"), _fetch(conn_id), url)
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


def _with_store(section: object, connection: Connection, url: object = None) -> Section:
    """`url` is one that is about to replace the section's."""
    name, kind = f"the connection {connection.conn_id!r}", connection.conn_type
    if kind not in _STORE_TYPES:
        raise UsageError(f"{name} must have the type of a bucket or a directory: {', '.join(_STORE_TYPES)}.")
    if kind not in _CLOUDS:
        return with_aws(_spelt_out(section), connection)
    scheme, with_cloud = _CLOUDS[kind]
    keys = with_cloud(_spelt_out(section), connection)
    # Another store would take no notice of the connection, and use its own default credentials.
    if (url := url or keys.get("url")) and not str(url).lower().startswith((scheme, "${")):
        raise UsageError(f"{name} has the type `{kind}`, so its URL must start with {scheme}")
    return keys


def _with_key(section: object, connection: Connection) -> Section:
    if connection.conn_type == "aws":
        if not (isinstance(section, Mapping) and section.get("kms")):
            raise UsageError(
                f"the connection {connection.conn_id!r} has the type `aws`, so the config needs `key: {{kms: ...}}`. "
                "For a key held in the password, use the type `generic`."
            )
        return with_aws(dict(section), connection, "kms")
    if not connection.password:
        raise UsageError(f"the connection {connection.conn_id!r} has no password. Put the table's key there.")
    return {"value": secret(connection.password)}


def _with_source(section: object, connection: Connection, url: object) -> Section:
    if connection.conn_type in _STORE_TYPES:
        return _with_store(section, connection, url)
    # Escape `${NAME}`, which the config would expand. Only a SQLite path can have it, as the rest is encoded.
    return _spelt_out(section) | {"url": database_url(connection).replace("${", "$${")}


def _spelt_out(section: object) -> Section:
    if isinstance(section, Mapping):
        return dict(section)
    return {} if section is None else {"url": section}
