"""Work on a stream in several threads. Arrow and numpy release the interpreter lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

_T = TypeVar("_T")
_R = TypeVar("_R")


def threads() -> int:
    return int(min(pa.cpu_count(), 8))


def ordered_map(function: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
    """Like `map`, with one item per thread in flight."""
    pending: deque[Future[_R]] = deque()
    with ThreadPoolExecutor(threads(), thread_name_prefix="vsplit-source") as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
