"""Runs a Spark job. Spark logs whatever a task raises, so a task raises only what vsplit itself has worded."""

import logging
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark import RDD, SparkContext
from pyspark.errors import PySparkException

from vsplit.errors import UnavailableError, UsageError, VsplitError, translated

log = logging.getLogger("vsplit")

Task = Callable[..., Iterable[Any]]

_KINDS = {error.kind: error for error in VsplitError.__subclasses__()}
_REPORT = re.compile(rf"<vsplit ({'|'.join(_KINDS)})>(.*?)</vsplit>", re.DOTALL)
_GROUP = "spark.jobGroup.id"
_PATIENCE = 60  # seconds


class TaskFailed(Exception):
    """Only an error's text reaches the driver, so the text holds its kind."""


def guarded(function: Task, *given: Any) -> Task:
    """`function` as a task, which takes its remaining arguments from Spark."""

    def task(*arguments: Any) -> Iterator[Any]:
        try:
            yield from function(*given, *arguments)
            return
        except TaskFailed as error:  # from an earlier step of the same task
            report = str(error)
        except Exception as error:
            failure = translated(error)
            report = f"<vsplit {failure.kind}>{failure}</vsplit>"
        raise TaskFailed(report)  # out here, so that no library's error is chained to it

    return task


def collect(results: RDD) -> list[Any]:
    with explained():
        return list(results.collect())


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except VsplitError:
        raise
    except Exception as error:
        raise _explain(error) from None


@contextmanager
def awaiting_stragglers(context: SparkContext) -> Iterator[None]:
    """A job ends while some attempts may still be writing, and clean-up must come after them."""
    outer = context.getLocalProperty(_GROUP)  # the caller may count on it, to cancel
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
            if not outer:  # a job goes on if its caller is interrupted, as by a scheduler's timeout
                context.cancelJobGroup(group)
            deadline = time.monotonic() + _PATIENCE
            while is_busy():
                if time.monotonic() > deadline:
                    log.warning("Some Spark tasks have not ended. `vsplit verify` shows whether they leave files.")
                    break
                time.sleep(0.1)


def _explain(error: Exception) -> VsplitError:
    """Spark's own words may quote a cell, so only the name of its error is passed on."""
    text = str(error)
    if report := _REPORT.search(text):
        return _KINDS[report[1]](report[2])
    if missing := re.search(r"ModuleNotFoundError: No module named '([\w.]+)'", text):
        return UsageError(f"the executors' Python lacks {missing[1]}. Install vsplit there, or set PYSPARK_PYTHON.")
    if isinstance(error, PySparkException):  # and not a lost executor, or a job that was cancelled
        cause = error.getCondition() or type(error).__name__
        return UsageError(f"Spark could not compute the rows ({cause}). Its log says why.")
    return UnavailableError(f"a Spark job failed ({type(error).__name__}). Spark's log says why.")
