"""Overlaps the waits for stores: independent calls are made at once, and files are fetched before they are needed."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn, TypeVar

from vsplit_connectors.errors import BadAddress, NotFound, StoreError
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores.base import REQUESTS_AT_ONCE, Entry, Store
from vsplit_connectors.stores.local import LocalStore

_R = TypeVar("_R")
StoredFile = tuple[Store, Entry]

_BYTES_FOR_EACH_FETCH = 4096  # A fetch takes about this much memory beside the file's bytes.


def is_remote(store: Store) -> bool:
    return not isinstance(store, LocalStore)


def at_once(calls: Iterable[Callable[[], _R]], *stores: Store, writing: bool = False) -> list[Callable[[], _R]]:
    """Make independent calls to `stores`. For each, return a function that gives its result or raises its error.

    Use each of those at most once. If no store is remote there is no wait to overlap, and a call is made only then.
    An interrupt waits for the calls under way only if they are `writing`.
    """
    if not any(map(is_remote, stores)):
        return list(calls)
    return list(in_parallel(_outcome, calls, REQUESTS_AT_ONCE, only_reads=not writing))


@dataclass(frozen=True)
class Fetched:
    """Some files that were read in advance."""

    _outcomes: dict[tuple[Store, str], Callable[[], bytes]] = field(default_factory=dict)

    def has(self, store: Store, key: str) -> bool:
        """Tell whether `read` would not wait for the network."""
        return not is_remote(store) or (store, key) in self._outcomes

    def read(self, store: Store, key: str) -> bytes:
        """Do what `store.read` does, for any file."""
        return self._outcomes.pop((store, key), partial(store.read, key))()


def read_ahead(
    groups: Iterable[Sequence[StoredFile]], memory: int, known_down: Iterable[Store] = ()
) -> Generator[Fetched, None, None]:
    """Yield the files of each group, while later ones are fetched. Local files are left out, and so are large groups.

    The order of the requests depends only on the groups and their sizes.
    """
    room, down = memory // 3, set(known_down)  # The files in flight, the one that passes their room, and a group.
    remote = ([file for file in group if is_remote(file[0])] for group in groups)
    chosen = [group if sum(map(_cost, group)) <= room else [] for group in remote]

    def fetch(file: StoredFile) -> Callable[[], bytes]:
        store, entry = file

        def read() -> bytes:
            try:
                return store.read(entry.key)
            except (StoreError, BadAddress) as error:
                down.update(() if isinstance(error, NotFound) else [store])
                raise

        return read if store in down else _outcome(read)  # A store that is down is not waited for with each file.

    files = (file for group in chosen for file in group)
    with closing(in_parallel(fetch, files, REQUESTS_AT_ONCE, size=_cost, room=room, only_reads=True)) as outcomes:
        for group in chosen:
            yield Fetched({(store, entry.key): next(outcomes) for store, entry in group})


def _cost(file: StoredFile) -> int:
    return file[1].size + _BYTES_FOR_EACH_FETCH


def _outcome(call: Callable[[], _R]) -> Callable[[], _R]:
    try:
        result = call()
    except Exception as error:
        return partial(_raise, error)
    return lambda: result


def _raise(error: Exception) -> NoReturn:
    raise error
