from tests.connectors.sources.postgres import postgres  # noqa: F401 - a fixture
