"""The options of Azure Blob Storage, and the account that they name. Reading them does not import the SDK."""

import ipaddress
import re
from urllib.parse import urlsplit

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.options import Declaration, Option, StoreOptions

# Azure's public, American and Chinese clouds. A name may hold a DNS zone or `privatelink` after the account.
_AZURE_HOST = re.compile(
    r"([a-z0-9]+)(?:-\w+)?\.(?:.+\.)?(?:windows\.net|azure\.net|usgovcloudapi\.net|chinacloudapi\.cn)"
)
_SHARED_SECRETS = {"account_key", "sas_token", "connection_string"}


def _settled(options: StoreOptions) -> StoreOptions:
    """Fill in the account and its URL, and turn a connection string into the options that it stands for."""
    own = dict(options.own)
    if sum(name in own for name in _SHARED_SECRETS) > 1:
        raise BadAddress("give only one of `account_key`, `sas_token` and `connection_string`.")
    if own.keys() & {"tenant_id", "client_id", "client_secret"} and own.keys() & _SHARED_SECRETS:
        raise BadAddress(
            "`tenant_id`, `client_id` and `client_secret` cannot go with a key or a token. Remove one kind."
        )
    if "client_secret" in own and not own.keys() >= {"tenant_id", "client_id"}:
        raise BadAddress("`client_secret` needs `tenant_id` and `client_id`.")
    if not re.fullmatch(r"[A-Za-z0-9.-]+", str(own.get("tenant_id", "any"))):
        raise BadAddress("`tenant_id` must be the tenant's ID or its domain.")
    fields = _connection_fields(str(own.pop("connection_string"))) if "connection_string" in own else {}
    endpoint = (options.endpoint_url or fields.get("blobendpoint") or "").rstrip("/")
    if endpoint and not re.fullmatch(r"https?://(?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?(?:/[a-z0-9]+)?", endpoint):
        raise BadAddress("the endpoint must be the account's URL, with no container or token after it.")
    accounts = {own.get("account"), fields.get("accountname"), _account_at(endpoint)} - {None, ""}
    if len(accounts) > 1:
        raise BadAddress("`account`, the endpoint and the connection string must name the same storage account.")
    if not accounts or not re.fullmatch(r"[a-z0-9]{3,24}", account := str(accounts.pop())):
        raise BadAddress("az:// needs `account`, the storage account's name: 3 to 24 small letters and digits.")
    if not endpoint:
        protocol, suffix = fields.get("defaultendpointsprotocol", "https"), fields.get("endpointsuffix")
        if protocol not in ("http", "https") or not re.fullmatch(r"[\w.-]*", suffix or ""):
            raise BadAddress("`connection_string` has a bad protocol or suffix. Copy it again from the account.")
        endpoint = f"{protocol}://{account}.blob.{suffix or 'core.windows.net'}"
    elif not urlsplit(endpoint).path and _has_no_domain(endpoint):
        endpoint += f"/{account}"
    elif _AZURE_HOST.fullmatch(urlsplit(endpoint).hostname or ""):
        if urlsplit(endpoint).path:
            raise BadAddress("the endpoint must be the account's URL, with no container or token after it.")
        endpoint = endpoint.replace(".dfs.", ".blob.")  # An account with a hierarchical namespace has both.
    if fields.get("accountkey"):
        own["account_key"] = fields["accountkey"]
    elif fields:
        own["sas_token"] = fields["sharedaccesssignature"]
    return StoreOptions(endpoint_url=endpoint, own=own | {"account": account})


def _connection_fields(text: str) -> dict[str, str]:
    pairs = (part.strip().partition("=") for part in text.split(";"))
    fields = {name.lower(): value for name, _, value in pairs if value}
    if not fields.keys() & {"accountkey", "sharedaccesssignature"}:
        raise BadAddress(
            "`connection_string` needs AccountKey or SharedAccessSignature. Copy it again from the account."
        )
    return fields


def _account_at(endpoint: str) -> str | None:
    try:
        parts = urlsplit(endpoint)
    except ValueError:
        raise BadAddress("the endpoint must look like https://host or http://host:port.") from None
    match = _AZURE_HOST.fullmatch(parts.hostname or "")
    return match[1] if match else parts.path.strip("/") or None


def _has_no_domain(endpoint: str) -> bool:
    """An emulator at such a host takes the account from the path."""
    host = urlsplit(endpoint).hostname or ""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return "." not in host
    return True


AZURE = Declaration(
    (
        Option("account", "Azure: the storage account. Alone, it uses the default credentials."),
        Option("account_key", "Azure: a key of the account. Write ${NAME}.", secret=True),
        Option("sas_token", "Azure: a shared access signature. Write ${NAME}.", secret=True),
        Option("connection_string", "Azure: names the account and holds its credentials. Write ${NAME}.", secret=True),
        Option("tenant_id", "Azure: the tenant of a service principal or a workload identity."),
        Option("client_id", "Azure: a service principal or, with no secret, a managed or workload identity."),
        Option("client_secret", "Azure: the service principal's secret. Write ${NAME}.", secret=True),
    ),
    aws_keys=False,
    settle=_settled,
)
