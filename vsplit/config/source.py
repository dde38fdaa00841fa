"""From the config's `source`, or from rows given in Python, to a connector."""

from dataclasses import fields

from vsplit.config.load import require
from vsplit.config.model import Config, SourceSpec
from vsplit_connectors.sources import Source, SourceOptions, open_source, source_of


def source_options(config: Config) -> SourceOptions:
    require(config, "source")
    assert config.source
    return _options(config.source)


def source_for(config: Config, data: object = None) -> Source:
    """`types` and `null_values` apply to `data` too."""
    if data is None:
        return open_source(source_options(config))
    return source_of(data, _options(config.source) if config.source else None)


def _options(spec: SourceSpec) -> SourceOptions:
    given = {field.name: getattr(spec, field.name) for field in fields(SourceOptions) if field.name != "store"}
    return SourceOptions(**given, store=spec.store_options())
