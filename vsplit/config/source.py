"""From the config's `source`, or from rows given in Python, to a connector."""

from dataclasses import fields

from vsplit.config.load import require
from vsplit.config.model import Config
from vsplit_connectors.sources import Source, SourceOptions, open_source, source_of


def source_options(config: Config) -> SourceOptions:
    require(config, "source")
    assert config.source
    given = {field.name: getattr(config.source, field.name) for field in fields(SourceOptions) if field.name != "store"}
    return SourceOptions(**given, store=config.source.store_options())


def source_for(config: Config, data: object = None) -> Source:
    return open_source(source_options(config)) if data is None else source_of(data)
