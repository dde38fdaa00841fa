"""Writes names and paths as YAML, for configs and for fixes that users paste into them."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"(?:[^\W\d]|/|\.\.?/)[\w./-]*")
_TYPED_BY_YAML = re.compile(r"(?i)null|true|false|yes|no|on|off|y|n")


def yaml_text(text: str) -> str:
    """Quote `text` unless every YAML reader takes it as it is, and escape what a terminal would not show."""
    if _PLAIN.fullmatch(text) and not _TYPED_BY_YAML.fullmatch(text):
        return text
    return f'"{"".join(map(_escaped, text))}"'


def yaml_list(names: Iterable[str]) -> str:
    return f"[{', '.join(map(yaml_text, names))}]"


def _escaped(char: str) -> str:
    if char in '"\\':
        return f"\\{char}"
    return char if char.isprintable() else char.encode("unicode_escape").decode()
