"""Makes clients for S3 and KMS. Each has a session of its own, so that no two share credentials by accident."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Any, cast

import botocore.session
from botocore import UNSIGNED
from botocore.config import Config
from botocore.credentials import CredentialProvider, CredentialResolver, DeferredRefreshableCredentials
from botocore.exceptions import BotoCoreError, ParamValidationError, ProfileNotFound
from botocore.loaders import create_loader
from botocore.utils import parse_timestamp

from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.sharing import shared
from vsplit_connectors.stores.aws_errors import DENIED, FAILURES, cause_and_fix, error_code, is_untrusted
from vsplit_connectors.stores.base import REQUESTS_AT_ONCE
from vsplit_connectors.stores.endpoints import is_aws_service
from vsplit_connectors.stores.options import StoreOptions
from vsplit_connectors.stores.s3_options import S3
from vsplit_connectors.warnings import warn

ATTEMPTS = 4
_AS_IN_BOTOCORE = ("connect_timeout", "read_timeout", "use_fips_endpoint", "use_dualstack_endpoint")


def aws_client(service: str, options: StoreOptions, attempts: int = ATTEMPTS) -> Any:
    """`attempts` holds unless the options give a number."""
    own, config = S3.settle(options).own, _config(service, options, attempts)
    with _setting_up(service):
        session = _session(options)
        if "role_arn" in own:
            session.register_component("credential_provider", CredentialResolver([_Role(options, attempts)]))
        elif options.access_key_id or options.secret_access_key or options.session_token:
            session.set_credentials(options.access_key_id, options.secret_access_key, options.session_token)
        client = session.create_client(
            service, endpoint_url=options.endpoint_url, verify=_trust(options), config=config
        )
    if own.get("verify_tls") is False:
        warn(
            "unverified_tls",
            f"`verify_tls` is false for {client.meta.endpoint_url}, so anyone on the way there can read what is sent. "
            "Give the server's CA as `ca_bundle` instead.",
        )
    client.meta.events.register_first(f"needs-retry.{service}", _give_up_if_untrusted)
    return client


def endpoint_of(service: str, options: StoreOptions) -> str:
    """Return the URL that the options, the profile or the environment name, or else AWS's own. It sends nothing."""
    return options.endpoint_url or shared(("endpoint", service, options), lambda: _usual_endpoint(service, options))


def _usual_endpoint(service: str, options: StoreOptions) -> str:
    with _setting_up(service):  # A client that does not sign looks for no credentials.
        session = _session(options)
        region = session.get_config_variable("region") or "us-east-1"
        return str(session.create_client(service, region, config=Config(signature_version=UNSIGNED)).meta.endpoint_url)


class _Role(CredentialProvider):  # type: ignore[misc]
    """Assumes `role_arn` for the first request, and again whenever botocore finds that its time is running out."""

    METHOD = "assume-role"

    def __init__(self, options: StoreOptions, attempts: int) -> None:
        own = dict(options.own)
        self._request = {"RoleArn": own.pop("role_arn"), "RoleSessionName": own.pop("role_session_name", "vsplit")}
        if "external_id" in own:
            self._request["ExternalId"] = own.pop("external_id")
        # Another provider's server is its own STS, and AWS should not be sent that provider's key ID.
        elsewhere = options.endpoint_url and not is_aws_service(options.endpoint_url)
        endpoint = str(own.pop("sts_endpoint_url", options.endpoint_url if elsewhere else ""))
        self._sts = aws_client("sts", replace(options, endpoint_url=endpoint or None, own=own), attempts)

    def load(self) -> Any:
        return DeferredRefreshableCredentials(self._assume, self.METHOD)

    def _assume(self) -> dict[str, str]:
        try:
            given = self._sts.assume_role(**self._request)["Credentials"]
        except KeyError:
            cause = "the reply has no credentials. Check `sts_endpoint_url`."
        except ParamValidationError:
            cause = "a value is too short. Check `role_arn`, `external_id` and `role_session_name`."
        except FAILURES as error:
            denied = f"{error_code(error)}. Check the role's trust policy, and `external_id`."
            cause = denied if error_code(error) in DENIED else cause_and_fix(error)
        else:
            names = {"access_key": "AccessKeyId", "secret_key": "SecretAccessKey", "token": "SessionToken"}
            return {ours: given[theirs] for ours, theirs in names.items()} | {
                "expiry_time": given["Expiration"].isoformat()
            }
        raise StoreError(f"cannot assume the role {self._request['RoleArn']}: {cause}")


def _config(service: str, options: StoreOptions, attempts: int) -> Any:
    own = options.own
    settings: dict[str, Any] = {"connect_timeout": 10} | {name: own[name] for name in _AS_IN_BOTOCORE if name in own}
    settings["max_pool_connections"] = REQUESTS_AT_ONCE
    settings["retries"] = {
        "mode": own.get("retry_mode", "standard"),
        "total_max_attempts": own.get("total_max_attempts", attempts),
    }
    if proxies := {scheme: own[f"{scheme}_proxy"] for scheme in ("http", "https") if f"{scheme}_proxy" in own}:
        settings["proxies"] = proxies
    if service == "s3":
        if not is_aws_service(endpoint_of(service, options)):  # Most other servers reject boto3's checksums.
            settings["request_checksum_calculation"] = settings["response_checksum_validation"] = "when_required"
        if style := own.get("addressing_style"):
            settings["s3"] = {"addressing_style": style}
        if version := own.get("signature_version"):
            settings["signature_version"] = UNSIGNED if version == "unsigned" else version
    return Config(**settings)


def _trust(options: StoreOptions) -> str | bool | None:
    """Return botocore's `verify`. None leaves it to the profile and the environment."""
    if "ca_bundle" not in options.own:
        return None if options.own.get("verify_tls", True) else False
    path = str(options.own["ca_bundle"])
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise BadAddress(f"cannot read certificates from {path}. Point `ca_bundle` at a PEM file.") from None
    return path


def _session(options: StoreOptions) -> Any:
    session = botocore.session.Session(profile=options.profile)
    if options.region:
        session.set_config_variable("region", options.region)
    session.register_component("data_loader", _loader(session.get_config_variable("data_path")))
    session.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=_time_of)
    return session


def _time_of(value: Any) -> datetime:
    """botocore's own parser takes most of the time of a long listing."""
    with suppress(ValueError):
        if isinstance(value, str) and value.endswith("Z"):
            return datetime.fromisoformat(value)
    return cast(datetime, parse_timestamp(value))


@cache
def _loader(data_path: str | None) -> Any:
    """Sessions share the descriptions of the services, since parsing those takes most of a new client's time."""
    return create_loader(data_path)


def _give_up_if_untrusted(caught_exception: Exception | None = None, **_: Any) -> None:
    if caught_exception and is_untrusted(caught_exception):
        raise caught_exception


@contextmanager
def _setting_up(service: str) -> Iterator[None]:
    try:
        yield
    except ProfileNotFound as error:
        raise BadAddress(f"{error}. Add it to ~/.aws/config, or correct `profile`.") from None
    except (ValueError, BotoCoreError) as error:
        raise BadAddress(
            f"cannot set up {service} ({type(error).__name__}). Check `region`, `endpoint_url` and `profile`."
        ) from None
