from tests.verbs.query.oracle import split  # noqa: F401 - a fixture
