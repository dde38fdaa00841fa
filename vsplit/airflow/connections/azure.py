"""Reads a `wasb` connection. Of several credentials, it takes the one that the Azure provider's hook would."""

from airflow.sdk import Connection

from vsplit.airflow.connections.fields import Extra, Section, merged, refuse_fields, secret

_CREDENTIALS = {"account_key", "sas_token", "connection_string", "tenant_id", "client_id", "client_secret"}
# The hook passes its extra on to the SDK. These arguments change neither who is trusted nor where rows go.
_TUNING = (
    "connection_timeout",
    "max_block_size",
    "max_chunk_get_size",
    "max_single_get_size",
    "max_single_put_size",
    "read_timeout",
    "retry_total",
)


def with_azure(section: Section, connection: Connection) -> Section:
    refuse_fields(connection, "port", "schema")
    extra = Extra.of(connection)
    extra.ignore(*_TUNING)
    given = extra.take_all("url", "endpoint_url")
    ways = extra.take_all("connection_string", "tenant_id", "shared_access_key", "sas_token", "account_key")
    identity = {
        "client_id": extra.take("managed_identity_client_id"),
        "tenant_id": extra.take("workload_identity_tenant_id"),
    }
    extra.refuse_rest()
    if ways["connection_string"]:
        found: Section = {"connection_string": secret(ways["connection_string"])}
    elif ways["tenant_id"]:
        if not (connection.login and connection.password):
            raise extra.refusal("tenant_id", "It needs the client's ID as the login, and its secret as the password.")
        found = _account(connection.host, None) | {"tenant_id": ways["tenant_id"], "client_id": connection.login}
        found["client_secret"] = secret(connection.password)
    else:
        shared = ways["shared_access_key"] or ways["sas_token"] or connection.password or ways["account_key"]
        found = _account(connection.host, connection.login) | (_key_or_token(str(shared)) if shared else identity)
    return merged(section, merged(found, given), _CREDENTIALS)


def _account(host: str | None, login: str | None) -> Section:
    if host and "://" in host:
        return {"account": login, "endpoint_url": host}
    if host and "." in host:
        return {"account": login, "endpoint_url": f"https://{host}"}
    return {"account": login or host}


def _key_or_token(text: str) -> Section:
    """The SDK takes either in the same fields. A token may follow the account's URL."""
    if "sig=" not in text or "&" not in text:
        return {"account_key": secret(text)}
    url, _, token = text.rpartition("?")
    return {"sas_token": secret(token)} | ({"endpoint_url": url} if url else {})
