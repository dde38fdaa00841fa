"""Matches a source's columns to the table's, and binds the policy to them."""

from collections.abc import Sequence
from dataclasses import dataclass

from vsplit.config import Config, Policy
from vsplit.config.policy import may_show
from vsplit.config.quoting import yaml_list
from vsplit.config.renaming import Renames
from vsplit.errors import UsageError
from vsplit.table.planning import ever_seen, policy_of
from vsplit.table.table import Table
from vsplit_connectors.names import loose_form, match_name
from vsplit_connectors.sources.files.header import looks_like_a_value
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Columns:
    policy: Policy  # When rows are added, it also covers the table's columns that the source lacks.
    names: dict[str, str]  # It maps the table's name for each of the source's columns to the source's.
    key: tuple[str, ...]
    flag: str | None  # It is the source's name for the `delete_flag`, if the source has that column.

    @property
    def stored(self) -> dict[str, str]:
        """The part of `names` that is stored."""
        return {column: self.names[column] for column in self.policy.stored if column in self.names}


def match_columns(config: Config, given: Sequence[str], table: Table | None, *, adding: bool = False) -> Columns:
    """With `adding`, the source's rows join those of `table`, which must exist and have today's names."""
    renames, stored = Renames(config.renamed), table.contents.source_columns if table and table.exists else ()
    names = table_names(given, renames, stored if adding else ())
    if table and table.exists:
        _check_former_names(config, [*stored, *table.contents.gone, *ever_seen(table)], names)
    if adding and not set(names).intersection(stored):
        raise UsageError(
            "the source has none of the table's columns. If it has no header, give `columns` under `source`. "
            "If the columns have new names, list them under `renamed`."
        )
    held = set(table.schema.names if table and adding else ())
    kept = (column for column in stored if adding and (column in held or column in names))
    policy = policy_of(config, list(dict.fromkeys([*kept, *names])), table, list(names))
    flags = renames.match(config.delete_flag, names) if config.delete_flag else []
    columns = Columns(policy, names, key_of(config, policy), names[flags[0]] if flags else None)
    if lacking := [column for column in columns.key if column not in names]:
        raise UsageError(f"the source lacks {lacking[0]!r}, which is in the `primary_key`. Add it to the source.")
    if table and table.exists:
        _check_missing(table, columns, adding)
    if config.delete_flag and not flags:
        warn("missing_column", f"The source has no column {config.delete_flag!r}, so no row is flagged for deletion.")
    return columns


def key_of(config: Config, policy: Policy) -> tuple[str, ...]:
    """Bind `primary_key` to the table's columns."""
    key: list[str] = []
    for index, name in enumerate(config.primary_key):
        matches, origin = policy.renames.match(name, policy.columns), config._origins.of(("primary_key", index))
        if len(matches) != 1:
            raise UsageError(f"{origin}: the source has no single column {name!r}. Correct the `primary_key`.")
        if matches[0] in policy.dropped:
            raise UsageError(f"{origin}: {name!r} is in the `primary_key`, so it must be stored. Encrypt it instead.")
        key += matches
    return tuple(dict.fromkeys(key))


def table_names(given: Sequence[str], renames: Renames, stored: Sequence[str]) -> dict[str, str]:
    """Map the table's name for each column to the `given` one, which may be a former name, or in another case."""
    if twins := renames.twins(given):
        raise UsageError(
            f"the source has both {twins[0]!r} and {twins[1]!r}, which `renamed` says are one column. Remove one from "
            "the source. If they are two columns now, take them out of `renamed`, and give each its rules."
        )
    names = {renames.today(name): name for name in given}
    known, free = set(stored), [column for column in stored if column not in names]
    matched = {}
    for name, own in names.items():
        matches = [] if name in known else match_name(name, free)
        if len(matches) > 1:
            raise UsageError(f"a column of the source could be {' or '.join(map(repr, matches))}. Name it exactly.")
        if matches:
            free.remove(matches[0])
        matched[matches[0] if matches else name] = own
    return matched


def _check_former_names(config: Config, had: Sequence[str], names: dict[str, str]) -> None:
    """A mistyped former name would let the column start afresh, without its rows and its exposure."""
    for today, former in config.renamed.items():
        if match_name(today, names) and not any(match_name(name, had) for name in (today, *former)):
            raise UsageError(
                f"{config._origins.of(('renamed', today))}: the table never had a column {former[0]!r}. "
                "Correct the name. `vsplit status` lists the columns."
            )


def _check_missing(table: Table, columns: Columns, adding: bool) -> None:
    policy, contents = columns.policy, table.contents
    stored = [policy.renames.today(column) for column in contents.source_columns]
    known, present = set(map(loose_form, stored)), set(map(loose_form, columns.names))
    missing = [column for column in stored if column not in columns.names and loose_form(column) not in present]
    with_rules = {*policy.columns, *policy.absent}.difference(policy.unnamed)
    named = [c for c in dict.fromkeys([*(missing if adding else ()), *policy.absent]) if c in with_rules]
    unknown = [column for column in policy.unnamed if loose_form(column) not in known]
    if unknown and (named or (adding and missing and any(map(looks_like_a_value, unknown)))):
        shown = may_show(list(columns.names), [column for column in stored if column not in missing[:1]])
        which = yaml_list(unknown) if shown else f"{len(unknown)} column(s), whose names may be cells,"
        raise UsageError(
            f"the source lacks {yaml_list(named or missing)}, and has {which} that the config does not name. If a "
            "column has a new name, say so, and its rules carry over:\n  renamed: {new_name: old_name}\n"
            "Otherwise add each new column to `encrypt`, `drop` or, if it is harmless, `anywhere`."
        )
    secret = policy.todays_names(table.secret)
    if adding and (exposed := [column for column in missing if column in secret and column in policy.clear]):
        raise UsageError(
            f"the table still holds {yaml_list(exposed)}, encrypted, though the source has lost them. Keep them under "
            "`encrypt`. To destroy their values, list them under `drop`, and run `vsplit compact`."
        )
    if lost := [column for column in missing if column in table.schema.names and (adding or column in named)]:
        effect = "New rows have null there, and a merged row keeps its value" if adding else "The table loses them"
        warn("missing_column", f"The source lacks the column(s) {', '.join(lost)}. {effect}.")
