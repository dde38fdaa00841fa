"""Names the pseudonyms that a table may have: those of each end of a reference, `person` and the primary key."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from vsplit.config.model import Config
from vsplit.config.renaming import Renames
from vsplit_connectors.names import loose_form

SUFFIX = "_pseudonym"
_NAME = re.compile(rf"(?is)(.*)({SUFFIX}(?:_\d+)?)\s*")

Names = Mapping[tuple[str, ...], str]


def pseudonym_names(config: Config, columns: Sequence[str] | None) -> Names:
    """Map each key, bound to `columns`, to its pseudonym's name. A number is added to a name that is taken.

    References come first, and short ones before long ones, since those are what analysts join on.
    `person` comes before a primary key that starts with it, so that the plain name counts people and not rows.
    """
    renames, names, taken = Renames(config.renamed), dict[tuple[str, ...], str](), set(map(loose_form, columns or ()))
    person = (config.person,) if config.person else ()
    for given in filter(None, (*sorted(config._reference_ends, key=len), person, config.primary_key)):
        matches = [[renames.today(name)] if columns is None else renames.match(name, columns) for name in given]
        if all(matches) and (key := tuple(each[0] for each in matches)) not in names:
            candidates = (key[0] + SUFFIX + f"_{number}" * (number > 1) for number in count(1))
            names[key] = next(name for name in candidates if loose_form(name) not in taken)
            taken.add(loose_form(names[key]))
    return names


def named_pseudonyms(config: Config, pseudonyms: Names, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Map each of `names` that means a pseudonym to its key. It may be named after a former name of the key."""
    keys = {loose_form(name): key for key, name in pseudonyms.items()}
    return {name: key for name in names if keys and (key := keys.get(loose_form(todays_pseudonym(config, name))))}


def is_named_like_a_pseudonym(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def todays_pseudonym(config: Config, name: str) -> str:
    """Return a pseudonym's name after its key has been renamed, and any other name as it is."""
    match = _NAME.fullmatch(name) if config.renamed else None
    return Renames(config.renamed).today(match[1]) + match[2] if match else name
