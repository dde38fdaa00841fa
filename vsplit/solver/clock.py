"""The time limit.

The clock may abort a search but never steers one. Searches are paced by counted work, in units of roughly a
microsecond, so one that finishes has taken the same steps on every machine.
"""

import time


class OutOfTime(Exception):
    """The time limit passed, or a step used up the work that it was allowed."""


class Clock:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def check(self) -> None:
        if time.monotonic() >= self._end:
            raise OutOfTime

    def share(self, fraction: float, at_most: float = float("inf")) -> "Clock":
        """A clock that runs out after this fraction of the time left."""
        return Clock(min(at_most, (self._end - time.monotonic()) * fraction))
