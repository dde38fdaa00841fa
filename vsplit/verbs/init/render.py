"""Writes a proposal as a commented config."""

from collections.abc import Mapping, Sequence

from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.table.arrival import LEAST_SPREAD, USUAL_ROWS, USUAL_SPREAD
from vsplit.verbs.init.limits import Limits, usual_spread
from vsplit.verbs.init.options import literal, option_lines
from vsplit.verbs.init.proposal import RESERVED, Proposal
from vsplit.verbs.init.study import Study
from vsplit.verbs.init.vocabulary import Role
from vsplit_connectors.warnings import warn

HEAD = """\
# A starter config from `vsplit init`. It runs as it is, but its rules are only SUGGESTIONS TO REVIEW: they are
# guessed from the columns' names and first values. `vsplit plan` shows who would hold what, and `vsplit audit`
# what they could learn.
"""
STORES = """\
# In order of preference; the plan uses as few as it can. Folders on one disk are only for trying vsplit out.
# Give each location to another provider, as in `cloud_a: {{url: "s3://bucket/prefix", profile: a}}`.
locations:
  cloud_a: out/cloud_a
  cloud_b: out/cloud_b
  cloud_c: out/cloud_c
vault: out/vault

# The first run creates the key. Back it up, and keep it out of version control: without it, nothing can be joined.
key: {key}
"""
NO_HEADER = "# The file seems to have no header. If it has one, add `header_row` with its line number."
_TEMPLATE = """\
{head}
table: {table}
source:{source}
# To override what was guessed about the file, write for example:
# source: {{url: data.csv, delimiter: ";", encoding: cp1252, null_values: [NA], types: {{zip: string}}}}
{keys}
# Suggested: columns that identify someone on their own. They are stored only in the vault, encrypted.
encrypt:{encrypt}

{rules}
# Sets of columns that an analyst needs in one fragment, such as `- [age, result]`.
together: []

# Every other column. These are stored in the clear, so move any that is not harmless.
anywhere:{anywhere}

# Columns that are never stored.
drop:{drop}
{hold_back}
{stores}"""
_RULES = """\
# Suggested: columns that identify or expose someone together. No location may hold all columns of a set.
# A `*group` stands for any one of its columns, so move a column to change the rules that it is under.
{groups}forbidden:{forbidden}
"""
_DOUBTFUL_KEY = """\
# This never repeats so far. Remove its `#` only if a later export cannot use a value again for another row, as for a
# second visit: a merge would then replace the first.
"""
_IMPLIES = """
# Suggested: twins, such as a code and its description. In the first rows, who holds `from` can tell `to`.
implies:"""
_GROUPS: dict[Role, str] = {"birth": "age", "place": "place", "date": "date", "trait": "trait", "sensitive": "private"}
WHY_HOLD_BACK = """
# Suggested: a location that gets rows every night learns each row's date from when it came. With `hold_back`, changes
# wait in the vault until there are `rows` of them, and no one day covers more than 1 in `spread`.
"""
_UNMET = f"""\
# The lines below are comments, because the first load would wait: the source is empty, or one day, or the missing
# value, covers more than 1 in {LEAST_SPREAD} of its rows. Before you load every night, remove their `#` for each date
# that follows the time of loading. Rows then stay in the vault until enough days have come.
"""


def render(name: str, url: str, study: Study, keys: Sequence[str], proposal: Proposal) -> str:
    """Write the config for one table. `keys` are the lines about its key."""
    options = [*[NO_HEADER] * bool(study.stand_ins), *option_lines(study.options)]
    lines = [f"url: {yaml_text(url)}", *options]
    return _TEMPLATE.format(
        head=HEAD,
        table=yaml_text(name),
        source="".join(f"\n  {line}" for line in lines) if options else f" {yaml_text(url)}",
        keys="".join(f"\n{line}" for line in keys) + "\n" * bool(keys),
        encrypt=_names(proposal.encrypt),
        rules=rule_lines(proposal),
        anywhere=_names(proposal.anywhere),
        drop=_names(dict.fromkeys(study.reserved, RESERVED)),
        hold_back=_hold_back(study.limits) if study.dates else "",
        stores=STORES.format(key=yaml_text(f"{name}.key")),
    )


def key_line(key: Sequence[str], *, is_guess: bool) -> str:
    remark = "  # a guess: it is never null and never repeats, so far" if is_guess else ""
    return f"primary_key: {yaml_list(map(literal, key))}{remark}"


def doubtful_key_line(key: Sequence[str]) -> str:
    return f"{_DOUBTFUL_KEY}#{key_line(key, is_guess=False)}"


def person_line(column: str) -> str:
    return f"person: {yaml_text(column)}  # a guess at whose row it is, so that `vsplit audit` counts people"


def rule_lines(proposal: Proposal) -> str:
    present = ((name, proposal.groups[role]) for role, name in _GROUPS.items() if role in proposal.groups)
    groups = "".join(f"  {name}: &{name}{_names(own, 4)}\n" for name, own in present)
    pairs = ((f"[*{_GROUPS[one]}, *{_GROUPS[other]}]", why) for (one, other), why in proposal.forbidden.items())
    forbidden = "".join(f"\n  - {pair:<26}  # {why}" for pair, why in pairs)
    rules = _RULES.format(groups=groups and f"x-groups:\n{groups}", forbidden=forbidden or " []")
    implies = (f"\n  - {{from: {yaml_list([given])}, to: {yaml_list(to)}}}" for given, to in proposal.implies.items())
    return rules + (f"{_IMPLIES}{''.join(implies)}\n" if proposal.implies else "")


def limit(count: int, usual: int, what: str = "the source") -> str:
    return f"{count}\n" if count == usual else f"{count}  # the most that {what} meets; {usual} is safer\n"


def spread_lines(met: Mapping[str, int], unmet: Sequence[str], periods: Mapping[str, str]) -> str:
    """Also warn of each line that makes rows wait for longer than its number of days."""
    for name in (name for name in met if name in periods):
        warn(
            "hold_back",
            f"{name!r} counts {periods[name]}. If it follows the time of loading, `spread` keeps later rows in the "
            f"vault for {met[name]} {periods[name]} or more. To publish sooner, remove it from `spread`. Each location "
            "can then tell its value from when a row came.",
        )
    lines = "".join(_spread_line(name, count, periods.get(name)) for name, count in met.items())
    return lines + (_UNMET + _commented(unmet, periods) if unmet else "")


def _spread_line(name: str, count: int, period: str | None) -> str:
    remark = f"{count}  # it counts {period}, so nightly rows may wait for {count} {period} or more\n"
    return f"    {yaml_text(name)}: {remark if period else limit(count, USUAL_SPREAD)}"


def _commented(dates: Sequence[str], periods: Mapping[str, str]) -> str:
    return "".join(f"#{_spread_line(name, usual_spread(periods.get(name)), periods.get(name))}" for name in dates)


def _hold_back(limits: Limits) -> str:
    if not limits.spread:
        spread = _commented(limits.unmet, limits.periods)
        return f"{WHY_HOLD_BACK}{_UNMET}#hold_back:\n#  rows: {USUAL_ROWS}\n#  spread:\n{spread}"
    spread = spread_lines(limits.spread, limits.unmet, limits.periods)
    return f"{WHY_HOLD_BACK}hold_back:\n  rows: {limit(limits.rows, USUAL_ROWS)}  spread:\n{spread}"


def _names(remarks: Mapping[str, str], indent: int = 2) -> str:
    items = ((f"{'':{indent}}- {yaml_text(name)}", why) for name, why in remarks.items())
    return "".join(f"\n{item:<30}  # {why}" if why else f"\n{item}" for item, why in items) or " []"
