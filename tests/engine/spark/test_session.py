import os
import subprocess
import sys

from tests.engine.spark.conftest import SHORT_LIVED

SCRIPT = """
from vsplit.engine.spark.session import active_or_new
import os
active_or_new()
print(*os.listdir(os.environ["TMPDIR"]))
"""


def test_a_session_that_vsplit_starts_keeps_its_blocks_in_tmpdir(spark_home, tmp_path):
    (folder := tmp_path / "my 'scratch'").mkdir()
    environment = {name: value for name, value in os.environ.items() if "SPARK" not in name}
    environment |= {
        "TMPDIR": str(folder),
        "JAVA_TOOL_OPTIONS": SHORT_LIVED,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_SUBMIT_ARGS": "--master local[1] --conf spark.ui.enabled=false pyspark-shell",
    }
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True)
    assert "blockmgr-" in done.stdout
