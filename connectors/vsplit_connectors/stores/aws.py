"""Makes clients for S3 and KMS. Each has a session of its own, so that no two share credentials by accident."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import botocore.session
from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ProfileNotFound
from botocore.loaders import create_loader

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.aws_errors import is_untrusted
from vsplit_connectors.stores.options import StoreOptions

ATTEMPTS = 4
AWS = "AWS"


def aws_client(service: str, options: StoreOptions, attempts: int = ATTEMPTS) -> Any:
    config = Config(retries={"mode": "standard", "total_max_attempts": attempts}, connect_timeout=10)
    if service == "s3" and provider_of(service, options) != AWS:  # Most others reject the checksums that boto3 adds.
        config = config.merge(
            Config(request_checksum_calculation="when_required", response_checksum_validation="when_required")
        )
    with _setting_up(service):
        client = _session(options).create_client(service, endpoint_url=options.endpoint_url, config=config)
    client.meta.events.register_first(f"needs-retry.{service}", _give_up_if_untrusted)
    return client


def provider_of(service: str, options: StoreOptions) -> str:
    """Return `AWS`, or the host and port that the options, the profile or the environment name. It sends nothing."""
    endpoint = options.endpoint_url
    if not endpoint:
        with _setting_up(service):  # A client that does not sign looks for no credentials.
            session = _session(options)
            region = session.get_config_variable("region") or "us-east-1"
            endpoint = session.create_client(
                service, region, config=Config(signature_version=UNSIGNED)
            ).meta.endpoint_url
    return provider_at(endpoint)


def provider_at(endpoint: str) -> str:
    parts = urlsplit(endpoint)
    host = parts.hostname or ""
    if host.endswith((".amazonaws.com", ".amazonaws.com.cn", ".amazonaws.eu", ".api.aws")):
        return AWS
    return host if parts.port in (None, 80, 443) else f"{host}:{parts.port}"


def _session(options: StoreOptions) -> Any:
    session = botocore.session.Session(profile=options.profile)
    if options.region:
        session.set_config_variable("region", options.region)
    if options.access_key_id or options.secret_access_key or options.session_token:
        session.set_credentials(options.access_key_id, options.secret_access_key, options.session_token)
    session.register_component("data_loader", _loader(session.get_config_variable("data_path")))
    return session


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
