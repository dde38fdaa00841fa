"""Turns `--engine` into an engine."""

from vsplit.config import Config
from vsplit.engine.inputs import BaseEngine
from vsplit.engine.local.engine import LocalEngine
from vsplit.engine.spark import spark_engine
from vsplit.errors import UsageError


def is_spark(name: str | None, data: object = None) -> bool:
    """With no name, a Spark DataFrame as `data` chooses Spark."""
    if name not in (None, "local", "spark"):
        raise UsageError("--engine is `local` or `spark`.")
    return name == "spark" or (name is None and type(data).__module__.startswith("pyspark."))


def engine_for(config: Config, name: str | None, *frames: object) -> BaseEngine:
    """Spark runs in the session of the first DataFrame among `frames`, if there is one."""
    if not any(is_spark(name, data) for data in (None, *frames)):
        return LocalEngine()
    sessions = (getattr(data, "sparkSession", None) for data in frames if is_spark(None, data))
    return spark_engine(config, next(sessions, None))
