"""Finds or starts Spark, and checks that its settings suit the job."""

import atexit
import os
import re
import sys
from contextlib import suppress

from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from vsplit.config import Config
from vsplit.engine.folders import BatchFolders
from vsplit.engine.spark.jobs import condition_of, explained, no_rdds
from vsplit.errors import UnavailableError, UsageError
from vsplit_connectors.warnings import warn

_DISK_ENCRYPTION = "spark.io.encryption.enabled"


def active_or_new() -> SparkSession:
    """Return a session. vsplit stops it only at exit: `getOrCreate` does not say whether another thread owns it."""
    if session := SparkSession.getActiveSession():
        return session
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)  # The `python3` on the PATH may lack vsplit.
    _keep_to_tmpdir()
    settings = {_DISK_ENCRYPTION: True, "spark.ui.showConsoleProgress": sys.stderr.isatty()}
    try:
        session = SparkSession.builder.config(map=settings).getOrCreate()
    except PySparkException as error:
        raise UsageError(
            f"Spark did not start ({condition_of(error)}). Check that Java 17 or later is installed, and JAVA_HOME."
        ) from None
    except Exception as error:  # The JVM's message may quote its settings.
        raise UnavailableError(f"Spark did not start ({type(error).__name__}). Its log says why.") from None
    atexit.register(_stop, session)  # Otherwise the cluster would take the command's end for a crash.
    return session


def _stop(session: SparkSession) -> None:
    with suppress(Exception):  # Its JVM may have gone already.
        session.stop()


def _keep_to_tmpdir() -> None:
    """Java ignores TMPDIR. This changes only its default, so `spark.local.dir` and the user's own options still win."""
    options = os.environ.get("SPARK_SUBMIT_OPTS", "")
    if (folder := os.environ.get("TMPDIR")) and "-Djava.io.tmpdir=" not in options:
        escaped = re.sub(r"(\W)", r"\\\1", os.path.abspath(folder))
        os.environ["SPARK_SUBMIT_OPTS"] = f"{options} -Djava.io.tmpdir={escaped}"


def context_of(session: SparkSession) -> SparkContext:
    if not isinstance(session, SparkSession) or ".connect." in type(session).__module__:
        raise no_rdds()
    with explained():
        session.sparkContext.emptyRDD().getNumPartitions()  # A cluster that bars RDDs refuses this, and it runs no job.
        return session.sparkContext


def check_vault(context: SparkContext, config: Config, folders: BatchFolders) -> None:
    # Each attempt encrypts a part differently, and only put-if-absent keeps a late one from replacing the first.
    if (
        config.vault
        and config.vault.single_writer
        and (folders.vault.columns or folders.spare.columns)
        and _is_on(context, "spark.speculation")
    ):
        raise UsageError("a vault with `single_writer` cannot take speculative tasks. Set spark.speculation to false.")


def check_disks(context: SparkContext) -> None:
    if not _is_on(context, _DISK_ENCRYPTION):
        warn("spark", f"Spark keeps whole rows on its workers' disks. Set {_DISK_ENCRYPTION} to encrypt them.")


def _is_on(context: SparkContext, setting: str) -> bool:
    return bool(context.getConf().get(setting, "false").strip().lower() == "true")
