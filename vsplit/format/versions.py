"""Converts between the manifest in memory and the records of each stored format."""

from vsplit.errors import UsageError
from vsplit.format.manifest import Manifest
from vsplit.format.v1 import ManifestV1, Record

_RECORDS: dict[int, type[Record]] = {1: ManifestV1}


def check_format(version: object, url: str) -> int:
    """Return `version` if this release reads it. Raise `ValueError` if it is no format's number at all."""
    if type(version) is not int:
        raise ValueError("a format is a whole number")
    if version not in _RECORDS:
        raise UsageError(
            f"{url} is in format {version}, and this release reads format {max(_RECORDS)}. Upgrade vsplit."
        )
    return version


def load_manifest(version: int, body: bytes) -> Manifest:
    """Parse `body` with its own format's records, and upgrade them in memory."""
    return Manifest(format=version, **_RECORDS[version].model_validate_json(body).model_dump())


def dump_manifest(manifest: Manifest) -> bytes:
    """Serialise through the format's own records, which refuse any field that the format lacks."""
    stored = _RECORDS[manifest.format].model_validate(manifest.model_dump(exclude={"format"}, exclude_defaults=True))
    return stored.model_dump_json().encode()
