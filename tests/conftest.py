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
CLOUD_VARIABLES = ("AWS_", "AZURE_", "IDENTITY_", "MSI_", "GOOGLE_", "GCE_", "GCLOUD_", "CLOUDSDK_", "API_ENDPOINT_")
for name in [name for name in os.environ if name.startswith(CLOUD_VARIABLES)]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="test-secret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AZURE_TOKEN_CREDENTIALS="EnvironmentCredential",  # It is the only link of the chain that is tried, and has nothing.
    AZURE_AUTHORITY_HOST="https://127.0.0.1:9",
    AZURE_POD_IDENTITY_AUTHORITY_HOST="http://127.0.0.1:9",
    GOOGLE_APPLICATION_CREDENTIALS=os.devnull,  # The chain ends with an error at its first link.
    NO_GCE_CHECK="true",
    GCE_METADATA_HOST="127.0.0.1:9",
    GCE_METADATA_IP="127.0.0.1:9",
    STORAGE_EMULATOR_HOST="http://127.0.0.1:9",
)

# Otherwise each of the hundreds of commands that the tests start would compile vsplit again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With Airflow and Spark imported, each full collection of garbage is slow.
gc.set_threshold(50_000)
