"""Turns a database's connection into its URL."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode

from airflow.sdk import Connection
from airflow.sdk.log import mask_secret

from vsplit.airflow.connections.fields import Section, parsed_extra
from vsplit.errors import UsageError

# Airflow's Postgres hook keeps these for itself, and passes every other extra to libpq.
_OF_THE_HOOK = {
    "aws_conn_id",
    "azure_conn_id",
    "cluster-identifier",
    "cursor",
    "iam",
    "redshift",
    "redshift-serverless",
    "sqlalchemy_query",
    "sqlalchemy_scheme",
    "workgroup-name",
}
_PROTECTING = ("ssl", "gss", "channel_binding", "require")  # Each of libpq's options for TLS and logins starts so.


def database_url(connection: Connection) -> str:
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
    extra = _for_libpq(connection) if scheme == "postgresql" else parsed_extra(connection)
    return f"{url}?{urlencode(extra, quote_via=quote)}" if extra else url


def _for_libpq(connection: Connection) -> Section:
    extra = parsed_extra(connection)
    if extra.get("iam") and str(extra["iam"]).lower() != "false":
        raise UsageError(
            f"vsplit cannot honour iam in the connection {connection.conn_id!r}, as it fetches no token. "
            "Give it a connection with a password."
        )
    # The hook applies `sqlalchemy_query` only through SQLAlchemy, but to drop a demand for TLS could expose the rows.
    query = extra["sqlalchemy_query"] if isinstance(extra.get("sqlalchemy_query"), Mapping) else {}
    protecting = {key: value for key, value in query.items() if key.startswith(_PROTECTING)}
    return protecting | {key: value for key, value in extra.items() if key not in _OF_THE_HOOK and value is not None}
