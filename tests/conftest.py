import gc
import os

from hypothesis import HealthCheck, settings

from tests.datasets import *  # noqa: F403 - fixtures
from tests.example_store import *  # noqa: F403 - fixtures
from tests.projects import *  # noqa: F403 - fixtures
from tests.remote import *  # noqa: F403 - fixtures
from tests.servers import *  # noqa: F403 - fixtures
from tests.servers import shut_out_real_clouds
from tests.temporary import *  # noqa: F403 - fixtures

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

shut_out_real_clouds()

# Otherwise each of the hundreds of commands that the tests start would compile vsplit again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With Airflow and Spark imported, each full collection of garbage is slow.
gc.set_threshold(50_000)
