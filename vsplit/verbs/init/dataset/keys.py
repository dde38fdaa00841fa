"""Settles the config's keys and references. What a catalogue declares comes before any guess."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from vsplit.config.names import all_qualified
from vsplit.config.references import Key, Reference, ancestors
from vsplit.verbs.init import names
from vsplit.verbs.init.dataset.guesses import ROLE, guesses, primary_key_of
from vsplit.verbs.init.study import Columns, Study
from vsplit_connectors.names import loose_form
from vsplit_connectors.sources.databases.catalogue import DeclaredTable, ForeignKey
from vsplit_connectors.sources.notes import quoted_names
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Link:
    child: Key
    parent: Key
    is_guess: bool
    doubt: str = ""  # If there is one, the reference is written as a comment.
    cascades: bool = False  # The database itself deletes the rows with their parent.


@dataclass
class Keys:
    primary: dict[str, Columns] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)  # These tables declare no usable primary key.
    links: list[Link] = field(default_factory=list)
    secret: dict[str, str] = field(default_factory=dict)  # Each `table.column` to encrypt maps to the reason.

    def encrypt(self, key: Key, reason: str) -> None:
        for name in all_qualified(key.table, key.columns):
            self.secret.setdefault(name, reason)


def settle_keys(studies: Mapping[str, Study]) -> Keys:
    keys = Keys()
    for table in studies:
        keys.primary[table], is_guess = primary_key_for(table, studies)
        if is_guess:
            keys.guessed.add(table)
    links = list(dict.fromkeys(_declared_links(studies, keys)))
    declared = {Key(link.child.table, (column,)) for link in links for column in link.child.columns}
    for guess in (each for each in guesses(studies, keys.primary) if each.child not in declared):
        if not guess.parent:
            keys.encrypt(guess.child, "it may refer to a key")
        elif not any(link.parent == guess.child and link.child == guess.parent for link in links):
            links.append(Link(guess.child, guess.parent, True, guess.doubt))

    def weakness(link: Link) -> tuple[bool, ...]:
        """Of links that conflict, the weakest becomes a comment. In a loop, that is the one which leads from people."""
        is_personal = names.is_of_people(studies[link.child.table].member.title)
        return link.is_guess, not link.cascades, is_personal, link.parent.columns != keys.primary[link.parent.table]

    for link in sorted(links, key=weakness):
        keys.links.append(replace(link, doubt=", and ".join(filter(None, [link.doubt, _obstacle(link, keys.links)]))))
        keys.encrypt(link.child, "a key")
        keys.encrypt(link.parent, "a key")
    for table, columns in keys.primary.items():
        if len(columns) == 1:
            keys.encrypt(Key(table, columns), "a key")
    _encrypt_shared_ids(studies, keys)
    if doubtful := [str(link.child) for link in keys.links if link.doubt]:
        warn(
            "source",
            f"The references from {quoted_names(doubtful)} are only comments in the config, which say why. "
            "Their columns are encrypted, but `erase` does not follow them. Review each.",
        )
    return keys


def primary_key_for(table: str, studies: Mapping[str, Study]) -> tuple[Columns, bool]:
    """Return the table's key, which may be empty, and whether it is a guess."""
    key = _declared_key(table, studies[table])
    return ((column,), True) if not key and (column := primary_key_of(studies[table], studies)) else (key, False)


def _declared_key(table: str, study: Study) -> Columns:
    """SQLite allows nulls in a primary key, and PostgreSQL allows repeats in the tables that inherit one."""
    declared = study.member.declared.primary_key if study.member.declared else ()
    if (key := study.stored(declared)) and key in study.unique:
        return key
    if declared:
        warn("source", f"The primary key of {table} is left out, since it repeats, is null or cannot be stored.")
    return ()


def _declared_links(studies: Mapping[str, Study], keys: Keys) -> Iterator[Link]:
    declared = {table: study.member.declared for table, study in studies.items() if study.member.declared}
    tables = {own.selector: table for table, own in declared.items()}
    for table, own in declared.items():
        for foreign in own.foreign_keys:
            child, parent = Key(table, studies[table].stored(foreign.columns) or ()), tables.get(foreign.parent)
            if not (child.columns and parent and (theirs := studies[parent].stored(foreign.parent_columns))):
                keys.encrypt(child, "it refers to something outside this config")
            elif child != Key(parent, theirs):
                doubt = _declared_doubt(foreign, own, declared[parent].name)
                yield Link(child, Key(parent, theirs), False, doubt, foreign.cascades)


def _declared_doubt(foreign: ForeignKey, table: DeclaredTable, parent: str) -> str:
    if foreign.outlives:
        return "the database keeps these rows when their parent is deleted"
    # Beside `patient_id`, a column such as `contact` names someone whose row this is not.
    rivals = [key for key in table.foreign_keys if key.parent == foreign.parent and len(key.columns) == 1]
    owners = [k for k in rivals if names.names_table(k.columns[0], parent) or names.names_row(k.columns[0], parent)]
    return ROLE if owners and foreign in rivals and foreign not in owners and not foreign.cascades else ""


def _obstacle(link: Link, earlier: list[Link]) -> str:
    """Return why `references` cannot say this beside the earlier links, or should not."""
    own = link.child.columns
    if not all(own) or (len(own) > 1 and any("," in name for name in own)):
        return "`references` cannot take such a column name"
    for other in (each for each in earlier if each.child.table == link.child.table and not each.doubt):
        if other.child == link.child:
            return f"it refers to {other.parent} too, and only one can be named"
        ends = {loose_form(each.parent.columns[0]) for each in (link, other)}
        if other.parent.table == link.parent.table and len(own) == len(other.child.columns) == 1 and len(ends) > 1:
            return f"it would be read as one reference together with {other.child}"
    if not link.doubt and not link.cascades and _closes_a_loop(link, earlier):
        return f"erasing one row of {link.child.table} could erase others, which may be other people's"
    return ""


def _closes_a_loop(link: Link, earlier: list[Link]) -> bool:
    sure = [Reference(each.child, each.parent, ()) for each in earlier if not each.doubt]
    return link.child.table in ancestors(link.parent.table, sure)


def _encrypt_shared_ids(studies: Mapping[str, Study], keys: Keys) -> None:
    """An id that several tables have joins them, even if the table that it belongs to is not among them."""
    ids = [Key(table, (name,)) for table, study in studies.items() for name in study.roles if names.may_point(name)]
    uses = Counter(names.compact(key.columns[0]) for key in ids)
    for key in (key for key in ids if uses[names.compact(key.columns[0])] > 1):
        keys.encrypt(key, "it may join this table to another")
