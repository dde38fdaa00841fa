"""Opens the config's `source`, or rows given in Python, as a connector."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

from vsplit.config.load import Sources, require, source_urls
from vsplit.config.model import Config
from vsplit.config.tables import chosen_tables, table_named
from vsplit.errors import UsageError
from vsplit_connectors.names import match_name
from vsplit_connectors.sources import Source, SourceOptions, open_source, source_of


def source_for(config: Config, data: object = None) -> Source:
    """Open `data`, or the config's source if there is none. `types` and `null_values` apply to both."""
    if data is None:
        require(config, "source")
        return open_source(_options(config))
    return source_of(data, _options(config) if config.source else None)


def data_by_table(
    config: Config, tables: Sequence[str] | str = (), data: object = None, source: Sources | None = None
) -> dict[str, object]:
    """Map the key of each table that the arguments name, or else of every table, to its rows in `data` or to None."""
    frames: dict[str, object] = {} if data is None else {"": data}
    if config.tables and data is not None:
        if not isinstance(data, Mapping) or not data:
            example = next(iter(config.tables))
            raise UsageError(f"the config has `tables`, so `data` maps their names to rows: {{{example!r}: frame}}.")
        frames = {table_named(config.tables, name): rows for name, rows in data.items()}
    urls = source_urls(config, source)
    if frames.keys() & urls.keys():
        raise UsageError("give either `data` or `source`.")
    names = [*([tables] if isinstance(tables, str) else tables), *filter(None, [*frames, *urls])]
    return {key: frames.get(key) for key in chosen_tables(config, names)}


def frame_options(config: Config) -> SourceOptions:
    """Return the options that apply to a frame. The others may hold secrets."""
    if not config.source:
        return SourceOptions("")
    options = _options(config)
    return SourceOptions("", null_values=options.null_values, types=options.types, may_lack=options.may_lack)


def _options(config: Config) -> SourceOptions:
    spec = config.source
    assert spec
    given = {field.name: getattr(spec, field.name) for field in fields(SourceOptions) if hasattr(spec, field.name)}
    # A type holds under each of a column's names, unless that name has a type of its own.
    types, may_lack = dict(spec.types), [config.delete_flag] if config.delete_flag else []
    for names in ((today, *former) for today, former in config.renamed.items()):
        may_lack += names
        if typed := [own for name in names for own in match_name(name, spec.types)]:
            types |= {name: spec.types[typed[0]] for name in names if not match_name(name, spec.types)}
    given["types"] = types
    return SourceOptions(**given, may_lack=may_lack, store=spec.store_options())
