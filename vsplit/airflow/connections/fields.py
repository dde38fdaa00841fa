"""Reads a connection's extra key by key, so that a key which nothing has read is refused, and never dropped."""

import json
from collections.abc import Mapping
from typing import Any

from airflow.sdk import Connection
from airflow.sdk.log import mask_secret
from pydantic import SecretStr

from vsplit.errors import UsageError

Section = dict[str, Any]


class Extra:
    """An empty value counts as absent, since Airflow's forms save one for each field that was left blank."""

    def __init__(self, conn_id: str, values: Mapping[str, Any], path: str = "") -> None:
        self._conn_id, self._path = conn_id, path
        self._unread = {key: value for key, value in values.items() if is_given(value)}
        self._nested: list[Extra] = []

    @classmethod
    def of(cls, connection: Connection) -> "Extra":
        """Airflow's older forms put `extra__TYPE__` before each key, and a key without that wins."""
        values, prefix = parsed_extra(connection), f"extra__{connection.conn_type}__"
        older = {key.removeprefix(prefix): values.pop(key) for key in list(values) if key.startswith(prefix)}
        return cls(connection.conn_id, older | values)

    def take(self, key: str) -> Any:
        return self._unread.pop(key, None)

    def take_all(self, *keys: str) -> Section:
        return {key: self.take(key) for key in keys}

    def ignore(self, *keys: str) -> None:
        self.take_all(*keys)

    def ignore_rest(self) -> None:
        self._unread.clear()

    def nested(self, key: str) -> "Extra":
        if not isinstance(values := self.take(key) or {}, Mapping):
            raise self.refusal(key, "It must be a JSON object.")
        self._nested.append(Extra(self._conn_id, values, f"{self._path}{key}."))
        return self._nested[-1]

    def refusal(self, key: str, fix: str) -> UsageError:
        return UsageError(f"vsplit cannot honour {self._path}{key} in the connection {self._conn_id!r}. {fix}")

    def refuse_rest(self) -> None:
        """To ignore an unknown key could send rows to another server, or as another user, than was meant."""
        if unread := self._unread_keys():
            fix = "Give vsplit a connection of its own, with the fields that docs/airflow.md lists."
            raise self.refusal(", ".join(unread), fix)

    def _unread_keys(self) -> list[str]:
        own = [self._path + key for key in sorted(self._unread)]
        return own + [key for nested in self._nested for key in nested._unread_keys()]


def parsed_extra(connection: Connection) -> Section:
    """`extra_dejson` treats broken JSON as empty, which would drop an endpoint."""
    try:
        extra = json.loads(connection.extra or "{}")
    except ValueError:
        extra = None
    if not isinstance(extra, dict):
        raise UsageError(f"the extra of the connection {connection.conn_id!r} is not a JSON object. Correct it.")
    mask_secret(extra)
    return extra


def is_given(value: object) -> bool:
    return value not in (None, "", {}, [])


def secret(value: object) -> SecretStr | None:
    """Have Airflow mask the value in its logs."""
    if not is_given(value):
        return None
    mask_secret(text := value if isinstance(value, str) else json.dumps(value))
    return SecretStr(text)


def refuse_fields(connection: Connection, *fields: str) -> None:
    if any(getattr(connection, field) for field in fields):
        raise UsageError(
            f"the connection {connection.conn_id!r} must have no {', '.join(fields[:-1])} or {fields[-1]}. "
            "Put `url` and `endpoint_url` in its extra."
        )


def merged(section: Section, given: Section, *identities: set[str]) -> Section:
    """Add `given` to a config's section. A key of an identity replaces all of them, so that two are never mixed."""
    given = {key: value for key, value in given.items() if is_given(value)}
    replaced = {key for identity in identities if identity & given.keys() for key in identity}
    return {key: value for key, value in section.items() if key not in replaced} | given
