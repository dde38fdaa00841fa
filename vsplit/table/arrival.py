"""Finds the columns that the time of a change gives away.

If most rows that come tonight have one value, which few other rows have, a location that knows the night knows the
value. Comparing histograms from before and after the change shows that, with no stored row read.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from vsplit.config import Config, Policy
from vsplit.config.dataset_policy import DatasetPolicy
from vsplit.config.names import own_names
from vsplit.config.quoting import yaml_list
from vsplit.engine.histograms import BUCKETS, Histogram, Histograms
from vsplit.engine.times import may_tell_the_night
from vsplit.format.manifest import Contents
from vsplit.format.sections import todays_schema
from vsplit.format.stored_types import is_text, stored_type
from vsplit.solver import ColumnSet, closure
from vsplit.table.conditions import spread_of
from vsplit.table.plans import Plan
from vsplit.table.related import connected
from vsplit.table.table import Table
from vsplit_connectors.runtime.arrays import is_number
from vsplit_connectors.warnings import warn

Timed = set[tuple[str, str]]  # Each pair has a location, and a `table.column` that time has given away to it.

LEAST_SPREAD = 5  # A guess that is right for more than one row in this many gives a column away.
USUAL_ROWS, USUAL_SPREAD = 1000, 14

_LEAST_ROWS = 5
_LEAST_Z = 4  # The change must differ from the other rows by this many standard errors.
_ROWS_TO_JUDGE = 100
_NEARLY = 0.75


def completing(policy: Policy | DatasetPolicy, known: Collection[str]) -> dict[str, ColumnSet]:
    """Map each column that would complete a forbidden set, beside those `known`, to that set. Larger sets win."""
    known, found = closure(known, policy.implies), dict[str, ColumnSet]()
    open_sets = sorted((r for r in policy.forbidden if not known.issuperset(r.columns)), key=lambda r: -len(r.columns))
    for rule in open_sets:
        if len(lacking := set(rule.columns) - known) == 1:
            found.setdefault(lacking.pop(), rule)
    for column in {name for rule in policy.implies for name in rule.given} - known - found.keys():
        more = closure([*known, column], policy.implies)
        if completed := next((rule for rule in open_sets if more.issuperset(rule.columns)), None):
            found[column] = completed
    return found


def watched(table: Table, plan: Plan, schema: pa.Schema) -> list[str]:
    """Return the columns to keep histograms of. Encrypted text is left out: it is slow to digest, and seldom a date."""
    if (config := table.config).hold_back is False:
        return []
    rules = [item for own in rules_at(table.dataset.config, plan).values() for item in own.items()]
    in_sets = {column for column, rule in rules if len(rule.columns) > 1}.union(spread_of(config, schema.names))
    alone = {column for column, _ in rules}
    return [f.name for f in schema if f.name in in_sets or (f.name in alone and not is_text(stored_type(f.type)))]


def given_away(table: Table, plan: Plan, before: Contents | None, after: Contents, *, replacing: bool) -> Timed:
    """Warn of each column that the change from `before` to `after` gives away, and return those."""
    pairs = dict(_histograms(plan.policy, before, after)) if before else {}
    at = rules_at(table.dataset.config, plan) if pairs else {}
    telling = most_telling({c: pair for c, pair in pairs.items() if any(c in rules for rules in at.values())})
    timed, sets = Timed(), dict[str, list[str]]()
    for name, rules in at.items() if before and telling else ():
        assert before
        own = [pairs[column] for column in plan.held.get(name, ()) if column in pairs]
        if replacing and before.rows == after.rows and own and all(np.array_equal(*pair) for pair in own):
            continue  # Only columns that this location lacks seem to have changed.
        for column in (column for column in telling if column in rules):
            timed.add((name, table.qualified(column)))
            sets.setdefault(table.qualified(column), []).append(f"[{', '.join(rules[column].columns)}] at {name}")
    for column, completed in sets.items():
        warn(
            "arrival",
            f"The rows that came or went mostly share a value of {column}, so their time gives it away. That completes "
            f"the forbidden set {' and '.join(completed)}. To let changes wait until they can hide, put this in the "
            f"config:\n{advice(table.dataset.config, [column])}To accept it, put `hold_back: false`. A `spread` makes "
            "rows wait for that many values, which for months is over a year.",
        )
    if not telling and table.config.hold_back is None:
        for column in (c for c in pairs if any(c in rules for rules in at.values())):
            if may_tell_the_night(todays_schema(after).field(column)) and _is_too_few_to_judge(*pairs[column]):
                _warn_of_few(table, column)
    return timed


def advice(config: Config, columns: Sequence[str]) -> str:
    """Return the config's `hold_back`, made strong enough for `columns`, as YAML."""
    rows, spread = (config.hold_back.rows, config.hold_back.spread) if config.hold_back else (USUAL_ROWS, {})
    spread = spread | {column: max(USUAL_SPREAD, spread.get(column, 0)) for column in columns}
    items = ", ".join(f"{yaml_list([column])[1:-1]}: {count}" for column, count in spread.items())
    return f"hold_back:\n  rows: {rows}\n  spread: {{{items}}}\n"


def most_telling(histograms: Mapping[str, tuple[Histogram, Histogram]]) -> list[str]:
    """Return the columns that a change gives away, from their histograms before and after it.

    A column that only drifts with the date, as the patients' age may, is left out beside the date itself. The remedy
    is a `spread` of the date, and one of that column might never be met.
    """
    shares = {column: _share_given_away(*pair) for column, pair in histograms.items()}
    return [column for column, share in shares.items() if share and share >= _NEARLY * max(shares.values())]


def _share_given_away(before: Histogram, after: Histogram) -> float:
    """Return the share of the rows added, or removed, that have their commonest value, or 0 if that is not unusual."""
    found = 0.0
    for change, others in ((after - before, before), (before - after, after)):
        change, others = change.clip(0), others.clip(0)
        top, rows, other_rows = int(change.argmax()), int(change.sum()), int(others.sum())
        if change[top] < _LEAST_ROWS or not other_rows:
            continue
        share, usual = change[top] / rows, others[top] / other_rows
        pooled = (change[top] + others[top]) / (rows + other_rows)
        error = (pooled * (1 - pooled) * (1 / rows + 1 / other_rows)) ** 0.5
        # The value is either fresh, like a date, or nearly certain and otherwise not, like a day of the week.
        stands_out = usual <= share / 10 or (share >= 0.9 and usual <= 0.5)
        if share * LEAST_SPREAD > 1 and stands_out and share - usual >= _LEAST_Z * error:
            found = max(found, float(share))
    return found


def _is_too_few_to_judge(before: Histogram, after: Histogram) -> bool:
    """Tell whether the commonest value of the rows added, or removed, would stand out if it had more of them."""
    for change, others in ((after - before, before), (before - after, after)):
        change, others = change.clip(0), others.clip(0)
        top, rows = int(change.argmax()), int(change.sum())
        if 0 < rows < change[top] * LEAST_SPREAD and 10 * others[top] * rows <= change[top] * others.sum() > 0:
            return True
    return False


def _warn_of_few(table: Table, column: str) -> None:
    name = table.qualified(column)
    warn(
        "arrival",
        f"Too few rows came or went to tell whether their time gives {name} away. If it goes with the night of the "
        "load, that completes a forbidden set. To let changes wait until they can hide, put this in the config:\n"
        f"{advice(table.dataset.config, [name])}To accept it, put `hold_back: false`.",
    )


def hopeless(table: Table, before: Contents | None, after: Contents) -> Iterator[str]:
    """Name each `spread` that one value keeps breaking. A date breaks it only until more days have come."""
    schema, old, new = (
        todays_schema(after),
        Histograms.load(before.histograms if before else {}),
        Histograms.load(after.histograms),
    )
    for column, count in spread_of(table.config, schema.names).items():
        if column not in new or count > BUCKETS // 4:
            continue
        top, kind = new[column].argmax(), schema.field(column).type
        samples = [new[column]]
        if is_number(kind) or pa.types.is_temporal(kind) or np.count_nonzero(new[column]) == 1:
            samples = [old[column], new[column] - old[column]] if column in old else []
        if samples and all(s.sum() >= _ROWS_TO_JUDGE and s[top] * count > s.clip(0).sum() for s in samples):
            yield (
                f"One value of {table.qualified(column)} keeps covering more than 1 in {count:,} rows, so this "
                "`spread` may never be met. Lower it, or name a column that changes with time, such as a date."
            )


def rules_at(config: Config, plan: Plan) -> dict[str, dict[str, ColumnSet]]:
    """Return what `completing` does for the table's own columns, by their plain names.

    It covers the locations of the related tables too, whose rows come on the same nights.
    """
    known, related = plan.whole.known(), connected(config, plan.key)
    names = dict.fromkeys(name for key, held in plan.whole.held.items() if key in related for name in held)
    found = {name: completing(plan.whole.policy, known[name]) for name in names}
    return {name: {own: rules[c] for c in rules for own in own_names(plan.key, [c])} for name, rules in found.items()}


def _histograms(policy: Policy, before: Contents, after: Contents) -> Iterator[tuple[str, tuple[Histogram, Histogram]]]:
    """Yield both histograms of each column that has had values, of the same type."""
    old, old_schema, schema = Histograms.load(before.histograms), todays_schema(before), todays_schema(after)
    for column, new in Histograms.load(after.histograms).items():
        for name in policy.renames.match(column, old)[:1]:
            if name not in before.empty and old_schema.field(name).type == schema.field(column).type:
                yield column, (old[name], new)
