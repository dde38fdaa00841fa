"""The report for a privacy officer. It is made from the result alone, which holds no cell's value."""

import re
from datetime import UTC, datetime
from importlib.resources import files

import jinja2

from vsplit import __version__
from vsplit.results import AuditResult
from vsplit.verbs.audit import wording

# A name must not reorder the text around it, or hide a part of itself.
_INVISIBLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def page_of(result: AuditResult) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": "{:,}".format, "share": wording.share}
    template = environment.from_string(files("vsplit.verbs.audit").joinpath("report.html").read_text("utf-8"))
    page = template.render(
        result=result,
        wording=wording,
        version=__version__,
        time=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        columns=_columns(result),
        numbered_findings=list(enumerate(result.findings, 1)),
        pairs={names: pair for pair in result.pairs for names in (tuple(pair.locations), tuple(pair.locations[::-1]))},
    )
    return _INVISIBLE.sub(lambda match: repr(match[0])[1:-1], page)


def _columns(result: AuditResult) -> dict[str, bool]:
    """Map each column to whether a forbidden set names it. Those come first, and encrypted columns last."""
    known = [name for each in result.locations for name in (*each.columns, *each.sent_before, *each.implied)]
    named = {name for risk in result.forbidden if len(risk.columns) > 1 for name in risk.columns}
    names = [*sorted(known, key=lambda name: name not in named), *result.encrypted]
    return {name: name in named for name in names}
