import pandas as pd
import pytest

from tests.projects import SAMPLE


@pytest.fixture(scope="session")
def covid():
    return pd.read_csv(SAMPLE, keep_default_na=False, na_values=[""])
