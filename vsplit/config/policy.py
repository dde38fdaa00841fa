"""The policy: a config's rules, bound to the real names of a table's columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from vsplit.config.model import Config
from vsplit.config.origins import ConfigErrors, KeyPath, did_you_mean
from vsplit.config.pseudonyms import named_pseudonyms, pseudonym_names
from vsplit.config.quoting import yaml_list
from vsplit.config.renaming import Renames
from vsplit.errors import PlanError
from vsplit.solver import ColumnSet, Implication
from vsplit_connectors.names import match_name
from vsplit_connectors.sources.files.header import looks_like_a_value

RESERVED_PREFIX = "_vsplit_"

_FATES: dict[str | int, str] = {"encrypt": "encrypt", "drop": "drop", "delete_flag": "drop", "anywhere": "anywhere"}


@dataclass(frozen=True)
class Policy:
    """Each column is in exactly one of `clear`, `encrypted` and `dropped`. All are in source order."""

    columns: tuple[str, ...]
    clear: tuple[str, ...]
    encrypted: tuple[str, ...]
    dropped: tuple[str, ...]
    forbidden: tuple[ColumnSet, ...]  # Each encrypted column is a set too, so that no location may infer it.
    together: tuple[ColumnSet, ...]
    implies: tuple[Implication, ...]
    never: dict[str, tuple[str, ...]]
    overlap: bool
    unnamed: tuple[str, ...]  # No rule names these columns, so `other_columns` decides their fate.
    absent: tuple[str, ...]  # Rules name these former columns, which are not among `columns`.
    renames: Renames
    real: Mapping[str, str]  # It maps each name in the config's rules to its column.
    pseudonyms: Mapping[tuple[str, ...], str]  # It has each key that may get a pseudonym, and the name for that.
    # Each pair has the columns of a together set, and a key whose pseudonym the set names beside them.
    asked: tuple[tuple[ColumnSet, tuple[str, ...]], ...]

    @property
    def stored(self) -> list[str]:
        dropped = set(self.dropped)
        return [column for column in self.columns if column not in dropped]

    def todays_names(self, seen: Iterable[str]) -> tuple[str, ...]:
        """Respell the columns that a location has seen: one that was sent `Age` has seen what is now called `age`."""
        known = [*self.columns, *self.absent, *(name for rule in self.implies for name in (*rule.given, *rule.known))]
        exact = set(known)
        names = (name for old in seen for name in ([old] if old in exact else self.renames.match(old, known) or [old]))
        return tuple(dict.fromkeys(names))


def named_columns(config: Config) -> list[str]:
    """Return the columns that the config's rules name, in order of first mention."""
    return list(dict.fromkeys(name for path, name in _mentions(config) if path[0] != "locations"))


def dropped_names(config: Config) -> list[str]:
    """Return the names that the config explicitly keeps from being stored."""
    return [*config.drop, *filter(None, [config.delete_flag])]


def may_be_former(config: Config) -> set[str]:
    """Return the names that need not be columns of the source, provided that a location has seen them.

    Those are the names in `implies`. One that other rules use as well must be implied by something, or else a
    renamed column would escape those rules.
    """
    implied = {name for path, name in _mentions(config) if path[0] == "implies" and path[2] == "to"}
    needed = {
        name
        for path, name in _mentions(config)
        if path[0] != "implies" and not (path[0] in ("forbidden", "locations") and name in implied)
    }
    return {name for path, name in _mentions(config) if path[0] == "implies"} - needed


def bind(
    config: Config,
    columns: Sequence[str] | None = None,
    seen: Sequence[str] = (),
    had: Sequence[str] = (),
    given: Sequence[str] | None = None,
) -> Policy:
    """Bind the rules to `columns`. Each name must match one column, and a rule must cover each column.

    Any rule may also name a column that the table once `had`, and `implies` one that a location has `seen`.
    If only some of `columns` are a source's, `given` lists those, so that no message quotes a lost header's cells.
    """
    renames, problems = Renames(config.renamed), ConfigErrors(config._origins)
    columns = _guessed_columns(config) if columns is None else columns
    exact, pseudonyms = set(columns), pseudonym_names(config, columns)
    lacking = [name for name in dict.fromkeys(name for _, name in _mentions(config)) if name not in exact]
    lacking = [name for name in lacking if not renames.match(name, columns)]
    keys = named_pseudonyms(
        config, pseudonyms, (n for path, n in _mentions(config) if path[0] == "together" and n in lacking)
    )
    mentions = [(path, name) for path, name in _mentions(config) if path[0] != "together" or name not in keys]
    absent = list(dict.fromkeys(column for name in lacking for column in renames.match(name, had)))
    optional = may_be_former(config)
    gone = [n for n in lacking if n == config.delete_flag or (n in optional and renames.match(n, seen))]
    known = [*columns, *absent, *(n for n in gone if not renames.match(n, absent))]
    real = _resolve(config, mentions, known, given or columns, problems)
    fates = _fates(config, real, columns, given or columns, problems)
    _check_keys(keys, fates, problems)
    problems.raise_any()

    def names(given: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(real[name] for name in given if name not in keys))

    def sets(key: str) -> list[ColumnSet]:
        rules = (((key, index), names(rule)) for index, rule in enumerate(getattr(config, key)))
        return [ColumnSet(own, origin(path), config._origins.is_choice(path)) for path, own in rules]

    def having(fate: str) -> tuple[str, ...]:
        return tuple(column for column in columns if fates[column][0] == fate)

    origin = config._origins.of
    together = [ColumnSet(tuple(c for c in rule.columns if c in exact), rule.origin) for rule in sets("together")]
    secret = [*having("encrypt"), *(column for column in absent if fates.get(column, [""])[0] == "encrypt")]
    refuse_conflicts(together, {column: (fate, origin(path)) for column, (fate, path) in fates.items()})
    declared = [rule for rule in sets("forbidden") if len(rule.columns) > 1 or fates[rule.columns[0]][0] == "drop"]
    return Policy(
        columns=tuple(columns),
        clear=having("anywhere"),
        encrypted=having("encrypt"),
        dropped=having("drop"),
        forbidden=(*declared, *(ColumnSet((column,), origin(fates[column][1])) for column in secret)),
        together=tuple(rule for rule in together if rule.columns),
        implies=tuple(
            Implication(names(rule.given), names(rule.known), origin(("implies", index)))
            for index, rule in enumerate(config.implies)
        ),
        never={name: names(location.never) for name, location in config.locations.items()},
        overlap=config.overlap,
        unnamed=tuple(column for column in columns if fates[column][1] == ("other_columns",)),
        absent=tuple(absent),
        renames=renames,
        real=real,
        pseudonyms=pseudonyms,
        asked=tuple(
            (own, keys[n]) for own, rule in zip(together, config.together, strict=True) for n in rule if n in keys
        ),
    )


def _guessed_columns(config: Config) -> list[str]:
    """Without a source, take the names in the rules for the columns. A pseudonym's name stands for its key."""
    names, keys = named_columns(config), pseudonym_names(config, None)
    asked = named_pseudonyms(config, keys, names)
    columns = (column for name in names for column in asked.get(name, [name]))
    return list(dict.fromkeys(map(Renames(config.renamed).today, columns)))


def may_show(columns: Sequence[str], expected: Sequence[str]) -> bool:
    """Return whether a message may quote a source's column names. If it lost its header, they are cells.

    One name that matches proves nothing, because a cell can equal it. Nearly all `expected` names must be there.
    """
    exact, found, missing = set(columns), set[str](), 0
    for name in expected:
        matches = [name] if name in exact else match_name(name, columns)
        found.update(matches)
        missing += not matches
        if 2 * missing >= len(columns):
            return False
    return len(found) > 2 * missing and not any(looks_like_a_value(name) for name in columns if name not in found)


def _mentions(config: Config) -> Iterator[tuple[KeyPath, str]]:
    lists: list[tuple[KeyPath, Sequence[str]]] = [(("encrypt",), config.encrypt)]
    lists += [
        ((key, index), rule) for key in ("together", "forbidden") for index, rule in enumerate(getattr(config, key))
    ]
    for index, rule in enumerate(config.implies):
        lists += [(("implies", index, "from"), rule.given), (("implies", index, "to"), rule.known)]
    lists += [(("anywhere",), config.anywhere), (("drop",), config.drop)]
    lists += [(("delete_flag",), [config.delete_flag])] if config.delete_flag else []
    lists += [(("locations", name, "never"), location.never) for name, location in config.locations.items()]
    yield from (((*path, index), name) for path, names in lists for index, name in enumerate(names))
    yield from config._shared_mentions


def _resolve(
    config: Config,
    mentions: Iterable[tuple[KeyPath, str]],
    columns: Sequence[str],
    given: Sequence[str],
    problems: ConfigErrors,
) -> dict[str, str]:
    """Map each name in the config to the table's column."""
    real, shown, renames = {column: column for column in columns}, None, Renames(config.renamed)
    hints: dict[str, str] = {}
    for path, name in mentions:
        matches = [real[name]] if name in real else renames.match(name, columns)
        if len(matches) == 1:
            real[name] = matches[0]
        elif matches:
            problems.add(path, f"{name!r} could mean {' or '.join(map(repr, matches))}. Write one of them exactly.")
        else:
            if shown is None:
                named = named_columns(config)
                shown = columns if may_show(given, named) else [column for column in named if column in real]
            if name not in hints:
                hints[name] = did_you_mean(name, shown) if len(hints) < 20 else ""  # It is slow on a wide table.
            problems.add(path, f"the table has no column {name!r}.{hints[name] or ' Correct the name, or remove it.'}")
    return real


def _fates(
    config: Config, real: dict[str, str], columns: Sequence[str], given: Sequence[str], problems: ConfigErrors
) -> dict[str, tuple[str, KeyPath]]:
    """Map each column to its fate ("encrypt", "drop" or "anywhere") and the rule that decides it."""
    fates: dict[str, tuple[str, KeyPath]] = {}
    mentions = [(path, real[name]) for path, name in _mentions(config) if name in real]
    for path, column in mentions:
        if wanted := _FATES.get(path[0]):
            fate, first = fates.setdefault(column, (wanted, path))
            if fate != wanted:
                problems.add(path, _two_fates(config, column, first, path))
    for index, rule in enumerate(config.forbidden):
        if len({real.get(name, name) for name in rule}) == 1 and rule[0] in real:
            fate, path = fates.setdefault(real[rule[0]], ("encrypt", ("forbidden", index)))
            if fate == "anywhere":
                problems.add(path, f"{rule[0]!r} is forbidden on its own, so it cannot go `anywhere`. Keep one.")
    for path, column in mentions:
        if path[0] != "locations":
            fates.setdefault(column, ("anywhere", path))
    others = [column for column in columns if column not in fates]
    if others and config.other_columns == "error":
        own = set(given)
        shown = own.isdisjoint(others) or may_show(given, named_columns(config))
        problems.add((), _unnamed(others if shown else [c for c in others if c in own], given, shown=shown))
    fates |= dict.fromkeys(others, (config.other_columns, ("other_columns",)))
    for column in columns:
        if column.lower().startswith(RESERVED_PREFIX) and fates[column][0] != "drop":
            problems.add((), f"column names that start with {RESERVED_PREFIX} are reserved. Rename or drop {column!r}.")
    return fates


def _check_keys(
    keys: Mapping[str, Sequence[str]], fates: Mapping[str, tuple[str, KeyPath]], problems: ConfigErrors
) -> None:
    """A pseudonym needs its key to be stored, and hides nothing if that goes in the clear by default."""
    for name, column in ((name, column) for name, key in keys.items() for column in key):
        if fates[column][0] == "drop":
            problems.add(("together",), f"{name!r} is made from a column that is dropped. Encrypt that column instead.")
        elif fates[column] == ("anywhere", ("other_columns",)):
            problems.add(
                ("together",),
                f"{name!r} is made from {column!r}, which `other_columns` would send in the clear. List it under "
                "`encrypt` or, only if it is harmless, `anywhere`.",
            )


def _two_fates(config: Config, column: str, first: KeyPath, second: KeyPath) -> str:
    if first[0] == "encrypt" and any(match_name(column, end) for end in config._reference_ends):
        return f"{column!r} is an end of a reference, and so is encrypted. Take it out of `{second[0]}`."
    return f"{column!r} is under both `{first[0]}` and `{second[0]}`. Keep one."


def _unnamed(unnamed: Sequence[str], columns: Sequence[str], *, shown: bool) -> str:
    if not shown:
        hidden = set(unnamed)
        positions = [str(position) for position, column in enumerate(columns, 1) if column in hidden]
        return (
            f"the config does not name {len(unnamed)} of the source's {len(columns)} columns, at position(s) "
            f"{', '.join(positions[:20])}{' and later' * (len(positions) > 20)}. Their names are not shown, in case "
            "they are cells. If the file has no header, give `columns` under `source`; if the header is further "
            "down, `header_row`. Otherwise add each to `encrypt`, `drop` or, if it is harmless, `anywhere`."
        )
    return (
        f"the source has {len(unnamed)} column(s) that the config does not name. "
        "Add each to `encrypt`, `drop` or, if it is harmless, `anywhere`. "
        f"For example:\n  encrypt: {yaml_list(unnamed)}"
    )


def refuse_conflicts(together: Sequence[ColumnSet], fates: dict[str, tuple[str, str]]) -> None:
    words = {"encrypt": "encrypted", "drop": "dropped"}
    conflicts = [
        f"{rule.origin}: the together set [{', '.join(rule.columns)}] needs {column!r} in a fragment, but it is "
        f"{words[fates[column][0]]} ({fates[column][1]}). Take it out of one of the two rules."
        for rule in together
        for column in rule.columns
        if fates[column][0] in words
    ]
    if conflicts:
        raise PlanError("\n".join(conflicts))
