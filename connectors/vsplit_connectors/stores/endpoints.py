"""Tells whose server an endpoint is, from its URL alone."""

import re
from urllib.parse import urlsplit

AWS, GOOGLE = "AWS", "Google"
# Within each of these, a bucket's name is unique across regions.
_CLOUDS = {
    ".amazonaws.com": AWS,
    ".api.aws": AWS,
    ".amazonaws.com.cn": "AWS China",
    ".amazonwebservices.com.cn": "AWS China",
    ".amazonaws.eu": "AWS Europe",
    ".googleapis.com": GOOGLE,
}
_CUSTOMERS_HOST = re.compile(r"\.(?:elb|compute|compute-1|execute-api)\.")


def server_at(endpoint: str) -> str:
    """Return the cloud's name, or else the host and port. Endpoints with one result have the same buckets."""
    parts = urlsplit(endpoint)
    host = (parts.hostname or "").removesuffix(".")
    for domain, cloud in _CLOUDS.items():
        if host.endswith(domain):
            return cloud
    host = "localhost" if host in ("127.0.0.1", "::1") else host
    return host if parts.port in (None, 80, 443) else f"{host}:{parts.port}"


def provider_at(endpoint: str) -> str:
    """All of AWS is one provider. Any other server is its own."""
    server = server_at(endpoint)
    return AWS if server.startswith(AWS) else server


def is_aws_service(endpoint: str) -> bool:
    """A customer's machine or load balancer has a name in AWS's domain too, and may run another server."""
    return provider_at(endpoint) == AWS and not _CUSTOMERS_HOST.search(urlsplit(endpoint).hostname or "")
