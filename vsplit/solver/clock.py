"""The time limit.

The clock can stop a search, but never affects its choices. Searches are scheduled by counted work, in units of
roughly a microsecond, so a search that finishes takes the same steps on every machine.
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
        """Return a clock that expires after this fraction of the remaining time."""
        return Clock(min(at_most, (self._end - time.monotonic()) * fraction))
