"""Turns a path or a mapping into a checked `Config`, and reports every problem at once."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from vsplit.config import model
from vsplit.config.environment import expand
from vsplit.config.groups import Choice
from vsplit.config.model import Config
from vsplit.config.origins import ConfigErrors, KeyPath, Origins, did_you_mean, within_table
from vsplit.config.policy import named_columns
from vsplit.config.renaming import check_renamed
from vsplit.config.separation import check_separation
from vsplit.config.store_options import AWS_KEYS, UnknownKey
from vsplit.config.tables import check_tables, table_configs, table_named
from vsplit.config.yaml_file import read_yaml
from vsplit.errors import UsageError
from vsplit_connectors.stores import declaration_of, scheme_of
from vsplit_connectors.warnings import warn

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | Config
_Url = str | os.PathLike[str]
Sources = _Url | Sequence[_Url] | Mapping[str, _Url]  # For a dataset, each text is NAME=URL.
Completer = Callable[[dict[str, Any]], dict[str, Any]]

_S = TypeVar("_S", bound=model.Section)
_T = TypeVar("_T", bound=model.TableKeys)
_SECTIONS: dict[str | int, type[model.Section]] = {
    "implies": model.ImpliesSpec,
    "solver": model.SolverSpec,
    "hold_back": model.HoldBackSpec,
    "tables": model.TableSpec,
}
_MOST_DESCRIBED = 1000  # Looking for a similar name takes time, and only the first few problems are shown.
_MISPLACED = "{!r} is indented under `{}`. Move it to the start of the line."
_LATER_KEYS = (
    "write",
    "primary_key",
    "delete_flag",
    "renamed",
    "clear_fields",
    "unrelated",
    "hold_back",
    "person",
    "min_group_size",
)
_PROTECTIONS = ("encrypt", "drop", "forbidden", "implies", "hold_back", "spare", "min_group_size", "min_batch_rows")
_LIKELY_COLUMNS = ("source", "table", "dataset", "key", "person")
_SHAPES = {
    "tuple_type": "must be a list, such as [a, b]",
    "dict_type": "must be a mapping of `name: value` lines",
    "model_type": "must be a mapping of `name: value` lines",
    "string_type": "must be text. Check its indentation and brackets, or put it in quotes",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
    "bool_parsing": "must be true or false",
    "missing": "is missing",
}


def load_config(config: ConfigLike, *, source: Sources | None = None, complete: Completer = dict) -> Config:
    """Load and check a config. `source` replaces sources' URLs, and is relative to the working directory.

    `complete` adds to a file's or a mapping's keys before they are checked, as Airflow's connections do.
    """
    if isinstance(config, Config):
        loaded, problems = config, ConfigErrors(config._origins)
    elif isinstance(config, Mapping):
        problems = ConfigErrors(Origins())
        loaded = _validate(complete(dict(config)), Path.cwd(), problems)
    elif isinstance(config, str | os.PathLike):
        loaded, problems = _from_file(Path(config), complete)
    else:
        raise UsageError(f"config must be a path, a mapping or a Config, not {type(config).__name__}.")
    for key, url in source_urls(loaded, source).items():
        tables = {key: _with_url(loaded.tables[key], url)} if key else {}
        loaded = loaded.model_copy(update={"tables": loaded.tables | tables}) if key else _with_url(loaded, url)
    check_tables(loaded, problems)
    check_separation(loaded, problems)
    for own in table_configs(loaded).values():
        own_problems = ConfigErrors(own._origins, problems.found)
        check_renamed(own.renamed, own_problems)
        _check_keys_under_renamed(own, own_problems)
    problems.raise_any()
    return loaded


def source_urls(config: Config, source: Sources | None) -> dict[str, _Url]:
    """Map the key of each table that `source` names to its URL."""
    tables = list(config.tables)
    if isinstance(source, Mapping):
        if not tables:
            raise UsageError("the config has a single table, so `source` is a single URL.")
        return {table_named(tables, name): url for name, url in source.items()}
    texts: list[Any] = [] if source is None else list(source) if isinstance(source, list | tuple) else [source]
    if not tables:
        if len(set(map(str, texts))) > 1:
            warn("source", "Only the last --source is read. To read several files, give a folder or a glob.")
        return {"": texts[-1]} if texts else {}
    urls: dict[str, _Url] = {}
    for name, _, url in (str(text).partition("=") for text in texts):
        if not url:
            raise UsageError(f"the config has `tables`, so write --source NAME=URL, as in {tables[0]}=new.csv.")
        if urls.setdefault(table_named(tables, name), url) != url:
            raise UsageError("--source gives one table two URLs. Give one, which may be a folder or a glob.")
    return urls


def _with_url(keys: _T, url: _Url) -> _T:
    options = keys.source.model_dump(exclude_unset=True) if keys.source else {}
    if keys.source and scheme_of(keys.source.url) != scheme_of(str(url)):  # Each store gets only its own options.
        new, was_known = declaration_of(str(url)), bool(scheme_of(keys.source.url))
        foreign = (keys.source.model_extra or {}).keys() - {option.name for option in new.options}
        if not new.aws_keys:
            foreign |= set(AWS_KEYS)
        if was_known and not (new.aws_keys and declaration_of(keys.source.url).aws_keys):
            foreign.add("endpoint_url")
        options = {name: value for name, value in options.items() if name not in foreign}
    keys = keys.model_copy(update={"source": section(model.SourceSpec, options | {"url": url}, "--source")})
    keys._source_problems = ()
    return keys


def section(kind: type[_S], value: Any, label: str) -> _S:
    """Validate one section that came from an argument, not from the file."""
    try:
        return kind.model_validate(value)
    except ValidationError as error:
        raise UsageError("\n".join(f"{label} {_reason(detail)}." for detail in error.errors())) from None


def require(config: Config, *keys: str) -> None:
    """Raise unless the config has `keys`. They are optional in the model, because `plan` needs only the policy."""
    examples = {
        "table": "table: patients",
        "dataset": "dataset: ehr",
        "source": "source: patients.csv",
        "locations": "locations: {cloud_a: out/cloud_a, cloud_b: out/cloud_b}",
        "vault": "vault: out/vault",
        "key": "key: table.key",
    }
    problems = ConfigErrors(config._origins, list(config._source_problems) if "source" in keys else [])
    for key in ("dataset" if key == "table" and config.tables else key for key in keys):
        if not getattr(config, key):
            problems.add((), f"this command needs `{key}`. Add, for example:\n  {examples[key]}")
    problems.raise_any()


def _from_file(path: Path, complete: Completer) -> tuple[Config, ConfigErrors]:
    data, problems = read_yaml(path)
    data = _without_anchors(data, problems.origins)
    if data.get(name := "dataset" if data.get("tables") else "table") is None:
        data[name] = path.stem
    if isinstance(data.get("key"), dict) and "value" in data["key"]:
        problems.add(("key", "value"), "a key must not stand in a config file. Use {env: NAME} or a key file.")
    return _validate(complete(data), path.absolute().parent, problems), problems


def _without_anchors(data: dict[str, Any], origins: Origins) -> dict[str, Any]:
    """Drop the keys that start with `x-`, which only hold anchors. A rule may have been indented under one in error."""
    kept = {key: value for key, value in data.items() if not key.startswith("x-")}
    tables = kept["tables"].values() if isinstance(kept.get("tables"), dict) else ()
    sections = [each for each in (kept, *tables) if isinstance(each, dict)]
    for holder, own in data.items():
        for name in _PROTECTIONS if holder not in kept and isinstance(own, dict) else ():
            if name in own and not any(each.get(name) == own[name] for each in sections):
                warn(
                    "unused_rule",
                    f"{origins.of((holder, name))}: {name!r} is indented under {holder!r}, so it is not in force. "
                    f"Line it up with {holder!r}. If it only holds an anchor, give it another name.",
                )
    return kept


def _validate(data: dict[str, Any], base: Path, problems: ConfigErrors) -> Config:
    # Problems in `source` are deferred, so that a user who only queries does not need the database's password.
    of_sources: dict[KeyPath, ConfigErrors] = {}
    data = {key: expand(value, (key,), problems, of_sources) for key, value in data.items()}
    for name, value in data["locations"].items() if isinstance(data.get("locations"), dict) else ():
        if _is_misplaced(name, value):
            problems.add(("locations", name), _MISPLACED.format(name, "locations"))
    try:
        config = Config.model_validate(data, context={"base": base})
    except ValidationError as error:
        problems.found += (message for each in of_sources.values() for message in each.found)
        details = error.errors()[:_MOST_DESCRIBED]
        parents = {detail["loc"][:length] for detail in details for length in range(len(detail["loc"]))}
        for detail in details:
            if (path := detail["loc"]) not in parents:
                problems.add(path, _describe(path, detail))
        problems.raise_any()
        raise
    config._origins = problems.origins = replace(problems.origins, choices=dict(_choices(config)))
    for path, each in of_sources.items():
        (config.tables[str(path[1])] if path else config)._source_problems = tuple(each.found)
    return config


def _choices(config: Config) -> Iterator[tuple[KeyPath, Choice]]:
    sections: dict[KeyPath, model.TableKeys] = {("tables", name): keys for name, keys in config.tables.items()}
    for path, keys in (sections | {(): config}).items():
        sets = enumerate(keys.forbidden)
        yield from (((*path, "forbidden", index), each) for index, each in sets if isinstance(each, Choice))


def _is_misplaced(name: str, value: Any) -> bool:
    """A misindented `encrypt: ssn` would pass for a location. But a later key's name was free in release 1.0."""
    if name == "spare":
        return str(value).lower() in ("true", "false", "yes", "no", "on", "off")
    if name == "links":
        return value in ("stored", "implicit")
    if name in _LATER_KEYS:
        return not ("url" in value if isinstance(value, dict) else "/" in str(value))
    return name in Config.model_fields and name not in ("dataset", "tables")


def _check_keys_under_renamed(config: Config, problems: ConfigErrors) -> None:
    """A misindented `encrypt: [ssn]` would rename that column, and `other_columns` could send it in the clear."""
    for name in config.renamed:
        if name in Config.model_fields and name not in (*_LIKELY_COLUMNS, *named_columns(config)):
            problems.add(
                ("renamed", name),
                f"{name!r} is indented under `renamed`. Line it up with `renamed`. "
                "If it is really a column's name, use that name in the column's rule too.",
            )


def _describe(path: KeyPath, detail: Any) -> str:
    name = ".".join(part for part in path if isinstance(part, str) and part != "[key]")
    if isinstance(unknown := detail.get("ctx", {}).get("error"), UnknownKey):
        return _MISPLACED.format(path[-1], within_table(path)[0]) if path[-1] in Config.model_fields else str(unknown)
    path = within_table(path) if len(path) > 3 or detail["type"] != "extra_forbidden" else path
    if detail["type"] == "extra_forbidden":
        if path == ("references",):
            return "`references` belongs to one of several tables. Put it under that table, in `tables`."
        key, fields = str(path[-1]), (_SECTIONS[path[0]] if len(path) > 1 else Config).model_fields
        if len(path) > 1 and key in Config.model_fields:
            return _MISPLACED.format(key, path[0])
        known = [field.alias or name for name, field in fields.items()]
        return f"unknown key {key!r}.{did_you_mean(key, known) or ' The keys here are: ' + ', '.join(known) + '.'}"
    if path[0] in ("forbidden", "together") and detail["type"] == "tuple_type":
        return f"`{name}` takes a list of lists. Write each set on a line of its own:\n  {name}:\n    - [a, b]"
    if path[0] == "together" and isinstance(detail["input"], list | tuple) and detail["type"] == "string_type":
        return f"`{name}` takes no list within a set. Write each set on a line of its own."
    if path[0] == "locations" and len(path) == 2 and detail["type"] == "model_type":
        return f"`{name}` needs a directory or a URL."
    return f"`{name}` {_reason(detail)}."


def _reason(detail: Any) -> str:
    message: str = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return _SHAPES.get(detail["type"], message)
