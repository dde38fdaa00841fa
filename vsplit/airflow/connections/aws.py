"""Reads an `aws` or `generic` connection, with the meaning that the Amazon provider gives its extras."""

import re

from airflow.sdk import Connection

from vsplit.airflow.connections.fields import Extra, Section, merged, refuse_fields, secret

_CREDENTIALS = {"profile", "access_key_id", "secret_access_key", "session_token"}
_ROLE = {"role_arn", "external_id", "role_session_name", "sts_endpoint_url"}
_ROLE_SECONDS = 3600  # STS grants this by default, and the store assumes the role again when it runs out.
# These change neither who is trusted nor where rows go.
_TUNING = (
    "disable_request_compression",
    "max_pool_connections",
    "parameter_validation",
    "request_checksum_calculation",
    "request_min_compression_size_bytes",
    "response_checksum_validation",
    "tcp_keepalive",
    "user_agent",
    "user_agent_appid",
    "user_agent_extra",
)


def with_aws(section: Section, connection: Connection, service: str = "s3") -> Section:
    refuse_fields(connection, "host", "port", "schema")
    extra = Extra.of(connection)
    services = extra.nested("service_config")
    own, endpoint, verify = services.nested(service), extra.take("endpoint_url"), extra.take("verify")
    own.ignore("bucket_name", "transfer_config_args")  # The URL names the bucket.
    given = {
        "url": extra.take("url"),
        "endpoint_url": own.take("endpoint_url") or endpoint,
        "verify_tls" if isinstance(verify, bool) else "ca_bundle": verify,
    }
    given |= _credentials(connection, extra) | _role(connection, extra, services) | _client(extra, service)
    services.ignore_rest()
    extra.refuse_rest()
    return merged(section, given, _CREDENTIALS, _ROLE)


def _credentials(connection: Connection, extra: Extra) -> Section:
    session = extra.nested("session_kwargs")
    fields = {"access_key_id": connection.login, "secret_access_key": connection.password, "session_token": None}
    places = {key: (field, extra.take(f"aws_{key}"), session.take(f"aws_{key}")) for key, field in fields.items()}
    found = {key: secret(next(filter(None, values), None)) for key, values in places.items()}
    return found | {"profile": extra.take("profile_name")}


def _role(connection: Connection, extra: Extra, services: Extra) -> Section:
    if not (role := extra.take("role_arn")):
        extra.ignore("assume_role_method", "assume_role_kwargs", "external_id")
        return {}
    if extra.take("assume_role_method") not in (None, "assume_role"):
        raise extra.refusal("assume_role_method", "In place of the role, name an AWS profile that signs in that way.")
    request, external_id = extra.nested("assume_role_kwargs"), extra.take("external_id")
    seconds = request.take("DurationSeconds")
    if seconds is not None and not (isinstance(seconds, int) and seconds >= _ROLE_SECONDS):
        raise request.refusal("DurationSeconds", f"It assumes a role for {_ROLE_SECONDS} seconds at a time.")
    # A trust policy may ask for the name that Airflow's hooks give a session.
    name = re.sub(r"[^\w+=,.@-]+", "-", f"airflow_{connection.conn_id}".lower(), flags=re.ASCII)[:64]
    return {
        "role_arn": role,
        "external_id": request.take("ExternalId") or external_id,
        "role_session_name": request.take("RoleSessionName") or name,
        "sts_endpoint_url": services.nested("sts").take("endpoint_url"),
    }


def _client(extra: Extra, service: str) -> Section:
    """Read `config_kwargs`, which are the arguments of botocore's `Config`."""
    config, region = extra.nested("config_kwargs"), extra.take("region_name")
    config.ignore(*_TUNING)
    retries, proxies = config.nested("retries"), config.nested("proxies")
    attempts = retries.take("max_attempts")  # Unlike `total_max_attempts`, it leaves out the first.
    attempts = attempts + 1 if isinstance(attempts, int) else attempts
    given = config.take_all("connect_timeout", "read_timeout", "use_fips_endpoint", "use_dualstack_endpoint")
    given |= {f"{scheme}_proxy": secret(proxies.take(scheme)) for scheme in ("http", "https")}
    given |= {
        "region": config.take("region_name") or region,
        "retry_mode": retries.take("mode"),
        "total_max_attempts": retries.take("total_max_attempts") or attempts,
    }
    if service != "s3":
        config.ignore("s3", "signature_version")
        return given
    version = config.take("signature_version")
    given["signature_version"] = "s3v4" if version == "v4" else version
    return given | config.nested("s3").take_all("addressing_style")
