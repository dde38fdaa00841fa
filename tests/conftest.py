import gc
import os

from hypothesis import HealthCheck, settings

from tests.datasets import *  # noqa: F403 - fixtures
from tests.example_store import *  # noqa: F403 - fixtures
from tests.projects import *  # noqa: F403 - fixtures
from tests.servers import *  # noqa: F403 - fixtures
from tests.temporary import *  # noqa: F403 - fixtures

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# No test may find real credentials, or ask the instance metadata address for some.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="test-secret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
)

# Otherwise each of the hundreds of commands that the tests start would compile vsplit again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With Airflow and Spark imported, each full collection of garbage is slow.
gc.set_threshold(50_000)
