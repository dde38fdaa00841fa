from tests.sql.oracle import split  # noqa: F401 - a fixture
