"""Checks the keys beside a `url` against the options that its store declares."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, SecretStr, TypeAdapter, ValidationError

from vsplit.config.origins import did_you_mean
from vsplit.config.secrets import MISPLACED_SECRET, has_credential, has_marked_key
from vsplit_connectors.stores import Declaration, Option

AWS_KEYS = ("profile", "region", "access_key_id", "secret_access_key", "session_token")


def checked_options(
    given: Mapping[str, Any], fields: Iterable[str], declaration: Declaration, base: Path
) -> tuple[dict[str, Any], list[Any]]:
    """Return `given` with each option in its declared type, and pydantic's details of the keys that were refused."""
    declared = {option.name: option for option in declaration.options}
    common = [name for name in fields if declaration.aws_keys or name not in AWS_KEYS]
    checked, errors = {}, []
    for name, value in given.items():
        if name in common:
            if not declaration.aws_keys and name in ("url", "endpoint_url") and has_credential(str(value)):
                errors.append(_error(name, MISPLACED_SECRET))
            checked[name] = value
        elif value is None and (name in declared or name in AWS_KEYS):
            continue
        elif name not in declared:
            known = [*common, *declared]
            hint = did_you_mean(str(name), known) or f" The keys here are: {', '.join(known)}."
            errors.append(_error(name, UnknownKey(f"unknown key {name!r}.{hint}")))
        else:
            try:
                checked[name] = _value(declared[name], value, base)
            except ValidationError as error:
                errors += [{**detail, "loc": (name,), "input": None} for detail in error.errors()[:1]]
            except ValueError as error:
                errors.append(_error(name, error))
    return checked, errors


class UnknownKey(ValueError):
    """Its message is a whole sentence, which suggests the keys of this URL's store."""


def option_schema(option: Option) -> dict[str, Any]:
    return _adapter(option).json_schema() | {"description": option.description}


def _value(option: Option, value: Any, base: Path) -> Any:
    value = _adapter(option).validate_python(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if isinstance(value, str) and (has_credential(value) or has_marked_key(value)):
        raise ValueError(MISPLACED_SECRET)
    if option.path and "\0" in value:
        raise ValueError("must not hold a NUL character")
    return str(base / os.path.expanduser(value)) if option.path else value


@cache
def _adapter(option: Option) -> TypeAdapter[Any]:
    if option.secret:
        return TypeAdapter(Annotated[SecretStr, Field(min_length=1)])
    return TypeAdapter(Annotated[str, Field(min_length=1)] if option.type is str else option.type)


def _error(name: str, reason: str | ValueError) -> dict[str, Any]:
    error = ValueError(reason) if isinstance(reason, str) else reason
    return {"type": "value_error", "loc": (name,), "input": None, "ctx": {"error": error}}
