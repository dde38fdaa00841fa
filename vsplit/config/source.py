"""Opens the config's `source`, or rows given in Python, as a connector."""

from dataclasses import fields

from vsplit.config.load import require
from vsplit.config.model import Config, SourceSpec
from vsplit_connectors.sources import Source, SourceOptions, open_source, source_of


def source_for(config: Config, data: object = None) -> Source:
    """Open `data`, or the config's source if there is none. `types` and `null_values` apply to both."""
    if data is None:
        require(config, "source")
        assert config.source
        return open_source(_options(config.source))
    return source_of(data, _options(config.source) if config.source else None)


def _options(spec: SourceSpec) -> SourceOptions:
    given = {field.name: getattr(spec, field.name) for field in fields(SourceOptions) if field.name != "store"}
    return SourceOptions(**given, store=spec.store_options())
