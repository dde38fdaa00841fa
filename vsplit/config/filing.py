"""Writes a config's rules as plain YAML, for the record. It has no address, option or secret of any store or source."""

from collections.abc import Iterator, Mapping
from typing import Any

from vsplit.config.groups import Choice
from vsplit.config.model import Config, TableKeys
from vsplit.config.quoting import yaml_text
from vsplit.config.tables import INHERITED

_OF_TABLES = ("primary_key", "references", "renamed", "encrypt", "drop", "delete_flag", "anywhere", "other_columns")
_RULES = ("clear_fields", "forbidden", "together", "implies")
_AT_THE_TOP = ("overlap", "hold_back", "min_batch_rows", "unrelated", "person", "min_group_size")


def policy_text(config: Config) -> str:
    """The text does not depend on comments, layout, anchors or the order of keys."""
    keys = {"tables": {name: _keys(own, config) for name, own in config.tables.items()}} if config.tables else {}
    keys |= _keys(config, config)
    keys["locations"] = {name: {"never": own.never} if own.never else {} for name, own in config.locations.items()}
    return "".join(f"{line}\n" for line in _lines(keys))


def _keys(section: TableKeys, top: Config) -> dict[str, Any]:
    names = (*_OF_TABLES, *_RULES, *_AT_THE_TOP)
    keys = section.model_dump(include=set(names), exclude_defaults=True, by_alias=True)
    for name in section.model_fields_set.intersection(INHERITED):  # A default matters where it overrides the top.
        if getattr(section, name) != getattr(top, name):
            keys[name] = getattr(section, name)
    if section.forbidden:
        rules = {each.position: each.rule for each in section.forbidden if isinstance(each, Choice)}.values()
        keys["forbidden"] = [[g if len(g) > 1 else g[0] for g in rule] for rule in rules] or section.forbidden
    return {name: keys[name] for name in names if name in keys}


def _lines(keys: Mapping[str, Any]) -> Iterator[str]:
    for name, value in keys.items():
        if name in _RULES[1:] and isinstance(value, list | tuple):
            yield from (f"{name}:", *(f"  - {_flow(item)}" for item in value))
        elif name == "tables":
            yield "tables:"
            for table, own in value.items():
                yield from (f"  {yaml_text(table)}:", *(f"    {line}" for line in _lines(own)))
        else:
            yield f"{name}: {_flow(value)}"


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{yaml_text(key)}: {_flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    return yaml_text(value) if isinstance(value, str) else str(value).lower()
