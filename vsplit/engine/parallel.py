"""Threads. Arrow, numpy, the ciphers and the network all let go of the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")


def in_parallel(function: Callable[[_T], _R], items: Iterable[_T], workers: int) -> Iterator[_R]:
    """Like `map`, in order and lazily: at most `workers` items are under way. None is once this ends or fails."""
    running: deque[Future[_R]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in items:
            running.append(pool.submit(function, item))
            del item
            if len(running) >= workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def ahead(items: Iterator[_T]) -> Iterator[_T]:
    """Make the next item on another thread while the caller works on this one."""
    context = copy_context()  # so that the progress display is found there too

    def make() -> list[_T]:
        return context.run(lambda: list(islice(items, 1)))

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(make)
        while made := coming.result():
            coming = pool.submit(make)
            yield made.pop()
