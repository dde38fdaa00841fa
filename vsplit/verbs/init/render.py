"""Writes a proposal as a commented config."""

from collections.abc import Mapping, Sequence

from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.table.arrival import LEAST_SPREAD, USUAL_ROWS, USUAL_SPREAD
from vsplit.verbs.init.limits import Limits
from vsplit.verbs.init.proposal import Proposal

_TEMPLATE = """\
# A starter config from `vsplit init`. It runs as it is, but its rules are only SUGGESTIONS TO REVIEW: they are
# guessed from the columns' names and first values. `vsplit plan` shows who would hold what, and `vsplit audit`
# what they could learn.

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
_WHY_HOLD_BACK = """
# Suggested: a location that gets rows every night learns each row's date from when it came. With `hold_back`, changes
# wait in the vault until there are `rows` of them, and no one day covers more than 1 in `spread`.
"""
_UNMET = f"""\
# The lines below are comments, because the first load would wait: the source is empty, or one day, or the missing
# value, covers more than 1 in {LEAST_SPREAD} of its rows. Before you load every night, remove their `#` for each date
# that follows the time of loading. Rows then stay in the vault until enough days have come.
"""


def render(
    table: str, source: str, proposal: Proposal, limits: Limits | None, columns: Sequence[str] | None = None
) -> str:
    """Write the config. `columns` are the names for a source that has no header."""
    url = yaml_text(source.replace("${", "$${"))
    remark = "# The file seems to have no header. If it has one, add `header_row` with its line number."
    forbidden = "".join(
        f"\n  # {reason}" + "".join(f"\n  - {yaml_list(pair)}" for pair in pairs)
        for reason, pairs in proposal.forbidden.items()
    )
    return _TEMPLATE.format(
        table=yaml_text(table),
        source=f"\n  url: {url}\n  {remark}\n  columns: {yaml_list(columns)}" if columns else f" {url}",
        encrypt=_names(proposal.encrypt),
        forbidden=forbidden or " []",
        anywhere=_names(proposal.anywhere),
        drop=_names(proposal.drop),
        hold_back=_hold_back(limits) if limits else "",
        key=yaml_text(f"{table}.key"),
    )


def _hold_back(limits: Limits) -> str:
    unmet = "".join(f"#    {yaml_text(name)}: {USUAL_SPREAD}\n" for name in limits.unmet)
    if not limits.spread:
        return f"{_WHY_HOLD_BACK}{_UNMET}#hold_back:\n#  rows: {USUAL_ROWS}\n#  spread:\n{unmet}"

    def limit(count: int, usual: int) -> str:
        return f"{count}\n" if count == usual else f"{count}  # the most that the source meets; {usual} is safer\n"

    spread = "".join(f"    {yaml_text(name)}: {limit(count, USUAL_SPREAD)}" for name, count in limits.spread.items())
    spread += _UNMET + unmet if unmet else ""
    return f"{_WHY_HOLD_BACK}hold_back:\n  rows: {limit(limits.rows, USUAL_ROWS)}  spread:\n{spread}"


def _names(remarks: Mapping[str, str]) -> str:
    lines = [
        f"\n  - {yaml_text(name):<26}  # {why}" if why else f"\n  - {yaml_text(name)}" for name, why in remarks.items()
    ]
    return "".join(lines) or " []"
