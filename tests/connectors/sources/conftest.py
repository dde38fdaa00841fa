import pytest

from tests.connectors.sources.postgres import postgres  # noqa: F401 - a fixture
from tests.connectors.sources.reading import as_csv


@pytest.fixture
def file(tmp_path):
    def make(content, name="t.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


@pytest.fixture
def column(file):
    """A CSV file whose column x has the given cells."""
    return lambda *texts, **dialect: file(as_csv([("n", "x"), *enumerate(texts)], **dialect))
