"""A table that `init` found in its source, and the name that it gets."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from vsplit.verbs.init.options import Options
from vsplit_connectors.names import loose_form
from vsplit_connectors.sources.databases.catalogue import DeclaredTable


@dataclass(frozen=True)
class Member:
    url: str
    title: str  # This is its own name, which may be invalid or shared with others.
    group: str = ""  # This is its schema or folder.
    declared: DeclaredTable | None = None
    options: Options = field(default_factory=dict)  # These join `url` under `source`.


def stem_of(url: str) -> str:
    """Return a valid name from the last part of the path that is not a glob pattern."""
    parts = [part for part in url.split("/") if re.search(r"\w", part) and not re.search(r"[*?]", part)]
    return valid_name(without_extension(parts[-1]) if parts else "")


def without_extension(name: str) -> str:
    return re.sub(r"(?i)(?:\.[a-z]\w{1,7})?(?:\.(?:gz|zst|bz2))?$", "", name, count=1)


def valid_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text)[:50].strip("_-") or "table"


def by_name(members: Iterable[Member]) -> dict[str, Member]:
    """Give each table a name that a dataset accepts. Where two would share one, their schemas or folders come first."""
    members, named, taken = list(members), dict[str, Member](), {"manifests"}
    plain = [loose_form(valid_name(member.title)) for member in members]
    for member, own in zip(members, plain, strict=True):
        name = stem = valid_name(f"{member.group}_{member.title}" if plain.count(own) > 1 else member.title)
        number = 1
        while loose_form(name) in taken:
            name = f"{stem[:45]}_{(number := number + 1)}"
        taken.add(loose_form(name))
        named[name] = member
    return named
