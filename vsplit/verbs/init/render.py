"""Writes a proposal as a commented config."""

from collections.abc import Mapping, Sequence

from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.table.arrival import LEAST_SPREAD, USUAL_ROWS, USUAL_SPREAD
from vsplit.verbs.init.limits import Limits
from vsplit.verbs.init.proposal import Proposal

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

# Suggested: columns that identify someone on their own. They are stored only in the vault, encrypted.
encrypt:{encrypt}

# Suggested: columns that identify or expose someone together. No location may hold all columns of a set.
forbidden:{forbidden}

# Sets of columns that an analyst needs in one fragment, such as `- [age, result]`.
together: []

# Every other column. These are stored in the clear, so move any that is not harmless.
anywhere:{anywhere}

# Columns that are never stored.
drop:{drop}
{hold_back}
{stores}"""
WHY_HOLD_BACK = """
# Suggested: a location that gets rows every night learns each row's date from when it came. With `hold_back`, changes
# wait in the vault until there are `rows` of them, and no one day covers more than 1 in `spread`.
"""
_UNMET = f"""\
# The lines below are comments, because the first load would wait: the source is empty, or one day, or the missing
# value, covers more than 1 in {LEAST_SPREAD} of its rows. Before you load every night, remove their `#` for each date
# that follows the time of loading. Rows then stay in the vault until enough days have come.
"""


def render(name: str, url: str, options: Sequence[str], proposal: Proposal, limits: Limits | None) -> str:
    """Write the config. `options` are further lines for under `source`."""
    lines = [f"url: {yaml_text(url)}", *options]
    return _TEMPLATE.format(
        head=HEAD,
        table=yaml_text(name),
        source="".join(f"\n  {line}" for line in lines) if options else f" {yaml_text(url)}",
        encrypt=_names(proposal.encrypt),
        forbidden=pair_lines(proposal.forbidden),
        anywhere=_names(proposal.anywhere),
        drop=_names(proposal.drop),
        hold_back=_hold_back(limits) if limits else "",
        stores=STORES.format(key=yaml_text(f"{name}.key")),
    )


def literal(text: str) -> str:
    """Keep a config from reading a part of `text` as an environment variable."""
    return text.replace("${", "$${")


def pair_lines(forbidden: Mapping[str, Sequence[tuple[str, str]]]) -> str:
    groups = (f"\n  # {why}" + "".join(f"\n  - {yaml_list(pair)}" for pair in own) for why, own in forbidden.items())
    return "".join(groups) or " []"


def limit(count: int, usual: int, what: str = "the source") -> str:
    return f"{count}\n" if count == usual else f"{count}  # the most that {what} meets; {usual} is safer\n"


def spread_lines(met: Mapping[str, int], unmet: Sequence[str]) -> str:
    lines = "".join(f"    {yaml_text(name)}: {limit(count, USUAL_SPREAD)}" for name, count in met.items())
    return lines + (_UNMET + _commented(unmet) if unmet else "")


def _commented(dates: Sequence[str]) -> str:
    return "".join(f"#    {yaml_text(name)}: {USUAL_SPREAD}\n" for name in dates)


def _hold_back(limits: Limits) -> str:
    if not limits.spread:
        return f"{WHY_HOLD_BACK}{_UNMET}#hold_back:\n#  rows: {USUAL_ROWS}\n#  spread:\n{_commented(limits.unmet)}"
    spread = spread_lines(limits.spread, limits.unmet)
    return f"{WHY_HOLD_BACK}hold_back:\n  rows: {limit(limits.rows, USUAL_ROWS)}  spread:\n{spread}"


def _names(remarks: Mapping[str, str]) -> str:
    lines = [
        f"\n  - {yaml_text(name):<26}  # {why}" if why else f"\n  - {yaml_text(name)}" for name, why in remarks.items()
    ]
    return "".join(lines) or " []"
