"""Thread helpers. The work runs in parallel because Arrow, numpy, the ciphers and network calls release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")

FEW_BYTES = 1 << 17  # To read and sort this much takes less time than to start threads for it.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parser_threads() -> int:
    """Return how many threads parse or format text. Each holds a block in memory, so the number is capped."""
    import pyarrow as pa  # It is imported late so that `--help` stays quick. Its count obeys OMP_NUM_THREADS.

    return int(min(pa.cpu_count(), 8))


def in_parallel(
    function: Callable[[_T], _R],
    items: Iterable[_T],
    workers: int | None = None,
    *,
    peek: bool = True,
    size: Callable[[_T], int] = lambda item: 1,
    room: int | None = None,
    only_reads: bool = False,
) -> Generator[_R, None, None]:
    """Map lazily and in order, with at most `workers` items in flight. No thread outlives the iterator.

    The default suits CPU-bound work: one item for each of `parser_threads`, and one more in the queue. The first item
    waits to see whether a second comes. Turn `peek` off if it should rather run while the second is being made.

    With `room`, items are instead taken until the sum of their `size` reaches it, and queue for the workers.
    With `only_reads`, an interrupt leaves the threads behind, since a silent server can hold them for minutes.
    """
    rest = iter(items)
    first = deque(islice(rest, 2 if peek and workers != 1 else 0))
    items = chain((first.popleft() for _ in range(len(first))), rest)  # It keeps no item that it has given.
    if workers == 1 or (peek and len(first) < 2):  # A thread would cost more than the work on a small part.
        yield from map(function, items)
        return
    running: deque[tuple[Future[_R], int]] = deque()
    pool, left = ThreadPoolExecutor(workers or parser_threads()), room or workers or parser_threads() + 1
    waits = True
    try:
        for item in items:
            left -= (taken := size(item))
            running.append((pool.submit(copy_context().run, function, item), taken))
            del item
            while left <= 0:
                left += running[0][1]
                yield running.popleft()[0].result()
        while running:
            yield running.popleft()[0].result()
    except BaseException as error:
        waits = not only_reads or isinstance(error, Exception | GeneratorExit)
        raise
    finally:
        pool.shutdown(waits, cancel_futures=True)


def ahead(items: Iterator[_T]) -> Iterator[_T]:
    """Produce the next item on another thread while the caller works on the current one."""
    context = copy_context()  # Threads need the context variables to find the progress display and the warnings.

    def make() -> list[_T]:
        return context.run(lambda: list(islice(items, 1)))

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(make)
        while made := coming.result():
            coming = pool.submit(make)
            yield made.pop()
