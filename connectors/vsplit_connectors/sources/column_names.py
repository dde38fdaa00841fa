"""Makes column names distinct, within the limits on a table's shape."""

from collections import Counter
from collections.abc import Callable, Sequence

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.notes import listed

MOST_COLUMNS = 20_000
MOST_DEPTH = 32


def check_width(count: int) -> None:
    if count > MOST_COLUMNS:
        raise SourceError(
            f"the source has more than {MOST_COLUMNS:,} columns, which is the limit. "
            "Check that it is a table, or divide its columns over several tables."
        )


def distinct(names: Sequence[str], say: Callable[[str], None]) -> list[str]:
    """A repeated name gets `_2`, `_3` and so on, but never a name that another column has of its own."""
    check_width(len(names))
    taken, uses = set(names), Counter[str]()
    result, renamed = list[str](), list[str]()
    for name in names:
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}_{uses[name]}" in taken:
                uses[name] += 1
            name = f"{name}_{uses[name]}"
            taken.add(name)
            renamed.append(str(len(result) + 1))
        result.append(name)
    if renamed:  # by position: in a file that lacks its header, these names are cells
        positions = listed(renamed).replace("'", "")
        say(f"column names repeat, so the columns at {positions} got a suffix such as _2.")
    return result
