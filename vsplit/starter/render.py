"""A proposal as a commented config."""

import re
from collections.abc import Mapping

from vsplit.starter.proposal import Proposal

_TEMPLATE = """\
# A starter config from `vsplit init`. It runs as it is, but its rules are only SUGGESTIONS TO REVIEW: they are
# guessed from the columns' names and first values. `vsplit plan` shows who would hold what, and `vsplit audit`
# what they could learn.

table: {table}
source: {source}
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
_TYPED_BY_YAML = re.compile(r"(?i)null|true|false|yes|no|on|off|y|n")


def render(table: str, source: str, proposal: Proposal) -> str:
    forbidden = "".join(
        f"\n  # {reason}" + "".join(f"\n  - [{_scalar(one)}, {_scalar(other)}]" for one, other in pairs)
        for reason, pairs in proposal.forbidden.items()
    )
    return _TEMPLATE.format(
        table=_scalar(table),
        source=_scalar(source.replace("${", "$${")),
        encrypt=_names(proposal.encrypt),
        forbidden=forbidden or " []",
        anywhere=_names(proposal.anywhere),
        drop=_names(proposal.drop),
        key=_scalar(f"{table}.key"),
    )


def _names(remarks: Mapping[str, str]) -> str:
    lines = [
        f"\n  - {_scalar(name):<26}  # {why}" if why else f"\n  - {_scalar(name)}" for name, why in remarks.items()
    ]
    return "".join(lines) or " []"


def _scalar(text: str) -> str:
    """Quoted unless every YAML reader takes it for this very text."""
    if re.fullmatch(r"(?:[A-Za-z_/]|\.\.?/)[A-Za-z0-9_./-]*", text) and not _TYPED_BY_YAML.fullmatch(text):
        return text
    escaped = (f"\\{char}" if char in '"\\' else char if char.isprintable() else _escape(char) for char in text)
    return f'"{"".join(escaped)}"'


def _escape(char: str) -> str:
    return char.encode("unicode_escape").decode()
