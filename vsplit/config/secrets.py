"""Recognises keys and passwords that were put where a name or a path belongs, since messages repeat those."""

import os
import re

from vsplit_connectors.stores import BUILT_IN, all_options, scheme_of

KEY_IN_PLACE_OF_NAME = (
    "holds a key itself, where a name or a path belongs. Name the variable that has the key, with no $ before it: "
    "`key: {env: VSPLIT_KEY}`, or `--env VSPLIT_KEY` for `key add`. "
    "If an earlier run made a file named after the key, that file opens the table: rename it, and point `key` at it"
)
MISPLACED_SECRET = (
    "holds a secret, which messages or file names would show here. "
    "A secret belongs in a database URL, or under a key for credentials such as `secret_access_key` or `sas_token`"
)
WITHHELD = "withheld"  # This stands in for a refused or missing value, so that no later check repeats it.

_MARKED_KEY = r"(?i:vsplit-key)-\d+:[0-9a-fA-F]+"
_BARE_KEY = r"(?:0x)?[0-9a-fA-F]{64}|[\w+/-]{40,43}="  # Base64 is shorter once `Path` has merged its slashes.
_PASTED_KEY = rf"""(?:(?:export )?\w+=)?['"\s]*(?:{_BARE_KEY})['"\s]*"""  # It may be a whole line of a .env file.
_SECRET_VARIABLE = re.compile(r"(?i)(?:PASSWORD|PASSWD|SECRET_(?:ACCESS_)?KEY|SESSION_TOKEN|SAS_TOKEN)$")
# These are an Azure connection string, signature or account key, and the text of Google's credentials.
_CREDENTIAL = re.compile(
    r"""(?i)\bAccountKey=|(?:^|[?&])sig=|^[a-z0-9+/]{86}==$|["'](?:private_key|client_secret|refresh_token)["']\s*:"""
)
_NEVER_SHOWN = ("access_key_id", "secret_access_key", "session_token", "query", "value")


def is_key(value: object) -> bool:
    """Return whether `value` is a key, or contains one that `vsplit key new` wrote."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    return isinstance(text, str) and bool(has_marked_key(text) or re.fullmatch(_PASTED_KEY, text.strip()))


def has_marked_key(text: str) -> bool:
    return bool(re.search(_MARKED_KEY, text))


def has_credential(text: str) -> bool:
    return bool(_CREDENTIAL.search(text))


def without_keys(message: str) -> str:
    return re.sub(rf"{_MARKED_KEY}|(?<![\w/])(?:{_BARE_KEY})(?![\w/])", "<a key>", message)


def is_secret(variable: str, value: str, *, near_key: bool) -> bool:
    """Judge an environment variable. 64 hex digits may be just a digest, unless `near_key` or the name says more."""
    if is_key(value):
        return near_key or has_marked_key(value) or bool(re.search(r"(?i)VSPLIT.*KEY|SECRET|PASSW", variable))
    if has_credential(value):
        return True
    is_path = os.path.isdir(os.path.dirname(value)) or value.endswith(".key")
    return bool(_SECRET_VARIABLE.search(variable)) and not is_path


def may_hold_secret(path: tuple[str | int, ...], text: str) -> bool:
    """Return whether a secret belongs at this path of the config: in credentials, a command's arguments or a login."""
    if path[:2] == ("key", "command"):
        return path[2:] != (0,)
    if path[-1] in _NEVER_SHOWN:
        return True
    if path[0] not in ("source", "locations", "vault", "key"):
        return False
    if path[-1] == "url" or len(path) == (2 if path[0] == "locations" else 1):
        return path[0] != "key" and scheme_of(text) not in (None, *BUILT_IN, "file", "sqlite")
    return any(option.secret and option.name == path[-1] for option in all_options())
