"""Makes column names distinct, and sets the limits on a table's width and nesting."""

from collections import Counter
from collections.abc import Sequence

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.notes import Say, quoted_names

MAX_COLUMNS = 20_000
MAX_DEPTH = 32


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise SourceError(
            f"the source has more than {MAX_COLUMNS:,} columns, which is the limit. "
            "Check that it is a table, or divide its columns over several tables."
        )


def distinct_names(names: Sequence[str], say: Say) -> list[str]:
    """Add `_2`, `_3` and so on to repeated names, skipping any name that another column already has."""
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
    if renamed:  # The note gives positions, because in a file without a header these names are cell values.
        positions = quoted_names(renamed).replace("'", "")
        say(f"column names repeat, so the columns at {positions} got a suffix such as _2.")
    return result
