"""The source options that `init` is given. It reads with them, and writes them into the config."""

from collections.abc import Iterator, Mapping
from typing import Any

from vsplit.config.load import section
from vsplit.config.model import SourceSpec
from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.errors import UsageError
from vsplit_connectors.sources import SourceOptions
from vsplit_connectors.stores import StoreOptions

Options = Mapping[str, Any]

_OF_ONE_TABLE = ("columns", "sheet", "table", "query", "types")
_OF_THE_STORE = ("profile", "region", "endpoint_url")


def checked(url: str, given: Options) -> Options:
    """Return the options that have a value, in the config's types."""
    options = {
        name: getattr(section(SourceSpec, {"url": url, name: value}, f"--{name.replace('_', '-')}"), name)
        for name, value in given.items()
        if value is not None
    }
    if "columns" in options and not options["columns"]:
        raise UsageError("--columns needs the names of the file's columns, as in --columns id,age,zip.")
    return {name: value for name, value in options.items() if value not in ((), {})}


def name_one_table(options: Options) -> bool:
    return any(name in options for name in _OF_ONE_TABLE)


def source_options(url: str, options: Options) -> SourceOptions:
    store = StoreOptions(options.get("profile"), options.get("region"), options.get("endpoint_url"))
    return SourceOptions(url, store=store, **{n: value for n, value in options.items() if n not in _OF_THE_STORE})


def option_lines(options: Options) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            text = f"{{{', '.join(f'{yaml_text(key)}: {yaml_text(literal(own))}' for key, own in value.items())}}}"
        elif isinstance(value, tuple | list):
            text = yaml_list(value if name == "columns" else map(literal, value))
        else:
            text = yaml_text(literal(value)) if isinstance(value, str) else str(value)
        yield f"{name}: {text}"


def literal(text: str) -> str:
    """Keep a config from reading a part of `text` as an environment variable."""
    return text.replace("${", "$${")
