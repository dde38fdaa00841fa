"""Runs a Spark job. Spark logs whatever a task raises, so tasks raise only vsplit's own messages."""

import pickle
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pyspark
from pyspark import RDD, Broadcast, SparkContext, cloudpickle
from pyspark.errors import PySparkException

from vsplit.errors import UnavailableError, UsageError, VsplitError, translated
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.warnings import warn

Task = Callable[..., Iterable[Any]]

_KINDS = {error.kind: error for error in VsplitError.__subclasses__()}
_REPORT = re.compile(rf"<vsplit ({'|'.join(_KINDS)})>(.*?)</vsplit>", re.DOTALL)
# Spark 4 raises these faults of a DataFrame's own expressions as a PySparkException, and Spark 3.5 as a Java error.
_OF_EXPRESSION = re.compile(
    r"org\.apache\.spark\.(?:api\.python\.(PythonException): Traceback|"
    r"Spark(?:Arithmetic|ArrayIndexOutOfBounds|DateTime|NumberFormat|Runtime|Upgrade)Exception: \[([A-Z_.]+)\])"
)
_GROUP = "spark.jobGroup.id"
_PATIENCE = 60  # seconds
_LONG_TASK = 1 << 19  # This is safely below the 1 MiB from which PySpark broadcasts a task.


class TaskFailed(Exception):
    """A task's error. Only its text reaches the driver, so the text includes the kind of error."""


def guarded(function: Task, *given: Any) -> Task:
    """Make a task that calls `function` with `given` and Spark's arguments, and raises only `TaskFailed`."""

    def task(*arguments: Any) -> Iterator[Any]:
        try:
            yield from function(*given, *arguments)
            return
        except TaskFailed as error:  # An earlier step of the same task raised it.
            report = str(error)
        except Exception as error:
            failure = translated(error)
            report = f"<vsplit {failure.kind}>{failure}</vsplit>"
        raise TaskFailed(report)  # Raising it outside `except` keeps a library's error from being chained to it.

    return task


def confidential(context: SparkContext, task: Task, stack: ExitStack) -> Task:
    """Prepare a task that holds keys or cells, so that no file has them once the `stack` is closed.

    PySpark would broadcast a long task itself, through files that stay until the session ends.
    """
    if len(data := cloudpickle.dumps(task)) < _LONG_TASK:
        return task
    with explained():
        shared = context.broadcast(data)
    stack.callback(_destroy, shared)
    return lambda *arguments: pickle.loads(shared.value)(*arguments)


def _destroy(shared: Broadcast) -> None:
    with suppress(Exception):  # A dead session must not hide the command's outcome.
        shared.destroy(blocking=True)


def collect(results: RDD, tasks: Iterable[int] | None = None) -> list[Any]:
    """Run all of a job's tasks, or only those of its last stage that are given."""
    with explained():
        return list(results.collect() if tasks is None else results.context.runJob(results, iter, list(tasks)))


def delete_shuffles(results: RDD) -> None:
    with suppress(Exception):  # A dead session has dropped them, and must not hide the command's outcome.
        results.cleanShuffleDependencies(blocking=True)


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (VsplitError, StoreError, BadAddress):
        raise
    except Exception as error:
        raise _explain(error) from None


@contextmanager
def awaiting_stragglers(context: SparkContext) -> Iterator[None]:
    """Wait on exit for every task. Some may still be writing when a job ends, and clean-up must run after them."""
    outer = context.getLocalProperty(_GROUP)  # The caller may rely on its own group to cancel the job.
    group, tracker = outer or f"vsplit-{secrets.token_hex(8)}", context.statusTracker()
    earlier = set(tracker.getJobIdsForGroup(group))

    def is_busy() -> bool:
        jobs = [job for job in map(tracker.getJobInfo, set(tracker.getJobIdsForGroup(group)) - earlier) if job]
        stages = (tracker.getStageInfo(stage) for job in jobs for stage in job.stageIds)
        return any(job.status == "RUNNING" for job in jobs) or any(stage and stage.numActiveTasks for stage in stages)

    context.setLocalProperty(_GROUP, group)
    try:
        yield
    finally:
        with explained():
            context.setLocalProperty(_GROUP, outer)
            if not outer:  # Otherwise the job would keep running after an interruption, such as a scheduler's timeout.
                context.cancelJobGroup(group)
            deadline = time.monotonic() + _PATIENCE
            while is_busy():
                if time.monotonic() > deadline:
                    warn("spark", "Some Spark tasks have not ended. `vsplit verify` shows whether they leave files.")
                    break
                time.sleep(0.1)


def no_rdds() -> UsageError:
    return UsageError(
        "the Spark engine needs RDDs, which Spark Connect lacks, as do Databricks' standard (shared) access mode and "
        "its serverless compute. Use spark-submit, or on Databricks the dedicated access mode."
    )


def condition_of(error: PySparkException) -> str:
    """Return Spark's name for an error. Spark 3.5 calls it the error's class."""
    name = error.getCondition() if hasattr(error, "getCondition") else error.getErrorClass()
    return name or type(error).__name__


def _explain(error: Exception) -> VsplitError:
    """Spark's own words may quote a cell, so only the name of its error is passed on."""
    text = str(error)
    if report := _REPORT.search(text):
        return _KINDS[report[1]](report[2])
    if missing := re.search(r"ModuleNotFoundError: No module named '([\w.]+)'", text):
        return UsageError(f"the executors' Python lacks {missing[1]}. Install vsplit there, or set PYSPARK_PYTHON.")
    if isinstance(error, ModuleNotFoundError):
        package = "setuptools" if error.name == "distutils" else "it"  # Spark 3.5 needs that even on Python 3.12.
        return UsageError(f"the driver's Python lacks {error.name}, which Spark needs. Install {package} there.")
    if "Py4JSecurityException" in text:  # A shared Databricks cluster that predates Spark Connect bars RDDs so.
        return no_rdds()
    found = _OF_EXPRESSION.search(text)
    condition = condition_of(error) if isinstance(error, PySparkException) else found and (found[1] or found[2])
    if condition == "JVM_ATTRIBUTE_NOT_SUPPORTED":
        return no_rdds()
    if condition:  # A lost executor or a cancelled job has none.
        return UsageError(f"Spark could not compute the rows ({condition}). Its log says why.")
    if isinstance(error, AttributeError | ImportError | NotImplementedError | TypeError):  # No retry would mend these.
        return UsageError(
            f"Spark {pyspark.__version__} lacks something that vsplit needs ({type(error).__name__}). "
            "Use Spark 3.5 or later, with pandas installed."
        )
    return UnavailableError(f"a Spark job failed ({type(error).__name__}). Spark's log says why.")
