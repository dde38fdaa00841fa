import importlib.util
import os
import secrets
import shutil
import sys
from pathlib import Path

import pytest

from tests.servers import need

LOG4J = """
rootLogger.level = info
rootLogger.appenderRef.file.ref = file
appender.file.type = File
appender.file.name = file
appender.file.fileName = {path}
appender.file.layout.type = PatternLayout
appender.file.layout.pattern = %p %c: %m%n%ex
"""
SHORT_LIVED = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"  # With these options, a JVM starts with less work.
SETTINGS = {
    "spark.master": "local-cluster[2,1,1024]",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.task.maxFailures": "2",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.locality.wait": "0",
    "spark.sql.session.timeZone": "Asia/Tokyo",
    "spark.eventLog.enabled": "true",
    "spark.eventLog.compress": "false",
    # What docs/spark.md recommends.
    "spark.authenticate": "true",
    "spark.network.crypto.enabled": "true",
    "spark.network.crypto.cipher": "AES/GCM/NoPadding",
    "spark.network.crypto.authEngineVersion": "2",
    "spark.io.encryption.enabled": "true",
    "spark.io.encryption.keySizeBits": "256",
}


@pytest.fixture(scope="session")
def pyspark_folder():
    return Path(need(importlib.util.find_spec("pyspark"), "pyspark (pip install 'vsplit[spark]')").origin).parent


@pytest.fixture(scope="session")
def spark_home(pyspark_folder, tmp_path_factory):
    """One of its own, because executors write their logs into it."""
    need(os.environ.get("JAVA_HOME") or shutil.which("java"), "Java 17")
    home = tmp_path_factory.mktemp("spark")
    for name in ("bin", "jars"):  # without `python`, whose zip file every worker would have to compile anew
        (home / name).symlink_to(pyspark_folder / name)
    for name in ("conf", "events", "work", "scratch"):
        (home / name).mkdir()
    (home / "conf" / "log4j2.properties").write_text(LOG4J.format(path=home / "work" / "spark.log"))
    own = {
        "spark.eventLog.dir": home / "events",
        "spark.local.dir": home / "scratch",
        "spark.sql.warehouse.dir": home / "warehouse",
        "spark.authenticate.secret": secrets.token_hex(16),
    }
    (home / "conf" / "spark-defaults.conf").write_text("".join(f"{k} {v}\n" for k, v in (SETTINGS | own).items()))
    return home


@pytest.fixture(scope="session")
def spark(spark_home):
    """Two executors, each a process of its own."""
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_HOME", str(spark_home))
        patch.setenv("SPARK_CONF_DIR", str(spark_home / "conf"))
        patch.setenv("SPARK_SCALA_VERSION", "2.13")
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("JAVA_TOOL_OPTIONS", SHORT_LIVED)
        if os.environ.get("PYTHONDONTWRITEBYTECODE"):  # every worker would compile its libraries again
            patch.delenv("PYTHONDONTWRITEBYTECODE")
            patch.setenv("PYTHONPYCACHEPREFIX", str(spark_home / "bytecode"))
        session = SparkSession.builder.getOrCreate()
    yield session
    gateway = SparkContext._gateway
    session.stop()
    gateway.shutdown()
    gateway.proc.stdin.close()
    gateway.proc.wait()


@pytest.fixture
def spark_logs(spark, spark_home):
    """Gives all that the driver and the executors have logged so far, with the event log and the settings."""

    def read():
        spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        files = [*(spark_home / "events").rglob("events_*"), spark_home / "work" / "spark.log"]
        files += (spark_home / "work").rglob("std*")
        return (
            "".join(file.read_text(errors="replace") for file in files) + spark.sparkContext.getConf().toDebugString()
        )

    return read
