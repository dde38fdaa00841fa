"""Writes the proposal for several tables as a commented config."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from vsplit.config.names import all_qualified, own_names, qualified
from vsplit.config.quoting import yaml_list, yaml_text
from vsplit.config.references import Key
from vsplit.table.arrival import USUAL_ROWS
from vsplit.verbs.init.dataset.keys import Keys, Link
from vsplit.verbs.init.limits import usual_spread
from vsplit.verbs.init.options import option_lines
from vsplit.verbs.init.proposal import RESERVED, Proposal
from vsplit.verbs.init.render import (
    HEAD,
    NO_HEADER,
    STORES,
    WHY_HOLD_BACK,
    key_line,
    limit,
    person_line,
    rule_lines,
    spread_lines,
)
from vsplit.verbs.init.study import Study

_TEMPLATE = """\
{head}
dataset: {name}
{person}
# `encrypt`     Suggested: keys, and columns that identify someone on their own. They are stored only in the vault.
# `anywhere`    Columns in no forbidden set. These are stored in the clear, so move any that is not harmless.
# `references`  `vsplit erase` also removes every row that refers to an erased row. So a wrong reference deletes other
#               people's rows, and a missing one leaves rows behind. Check each, above all those marked as a guess.
tables:
{tables}
{rules}
# Sets of columns that an analyst needs at one location, such as `- [patients.sex, diagnoses.code]`.
together: []
{hold_back}
{stores}"""
_WIDTH = 100


def render_dataset(
    name: str, studies: Mapping[str, Study], keys: Keys, proposal: Proposal, written: Callable[[str], str]
) -> str:
    tables = (_table(table, study, keys, proposal, written(study.member.url)) for table, study in studies.items())
    return _TEMPLATE.format(
        head=HEAD,
        name=yaml_text(name),
        person=_person(studies, keys),
        tables="\n".join("".join(f"  {line}\n" for line in lines) for lines in tables),
        rules=rule_lines(proposal),
        hold_back=_hold_back(studies),
        stores=STORES.format(key=yaml_text(f"{name}.key")),
    )


def _person(studies: Mapping[str, Study], keys: Keys) -> str:
    """References carry the column only downwards, so one that others refer to is preferred."""
    found = [Key(table, (study.person,)) for table, study in studies.items() if study.person]
    parents = [link.parent for link in keys.links if not link.doubt]
    return f"{person_line(str(max(found, key=parents.count)))}\n" if found else ""


def _table(table: str, study: Study, keys: Keys, proposal: Proposal, url: str) -> Iterator[str]:
    yield f"{yaml_text(table)}:"
    if study.stand_ins:
        yield f"  {NO_HEADER}"
    options = "".join(f", {line}" for line in option_lines(study.options))
    yield f"  source: {{url: {yaml_text(url)}{options}}}" if options else f"  source: {yaml_text(url)}"
    if key := keys.primary[table]:
        yield f"  {key_line(key, is_guess=table in keys.guessed)}"
    if links := [link for link in keys.links if link.child.table == table]:
        yield "  references:"
        yield from map(_reference, sorted(links, key=lambda link: bool(link.doubt)))
    reasons = defaultdict[str, list[str]](list)
    for column in study.columns:
        if reason := proposal.encrypt.get(qualified(table, column)):
            reasons[reason].append(column)
    if reasons:
        yield "  encrypt: ["
        for reason, columns in reasons.items():
            yield from (f"    {line + ',':<40}  # {reason}" for line in _wrapped(columns, _WIDTH // 2))
        yield "  ]"
    if lines := _wrapped(own_names(table, proposal.anywhere), _WIDTH):
        yield "  anywhere: [" + f",\n{'':15}".join(lines) + "]"
    if study.reserved:
        yield f"  drop: {yaml_list(study.reserved)}  # {RESERVED}"


def _reference(link: Link) -> str:
    targets = all_qualified(link.parent.table, link.parent.columns)
    target = yaml_list(targets) if len(targets) > 1 or "," in targets[0] else yaml_text(targets[0])
    line = f"{yaml_text(', '.join(link.child.columns))}: {target}"
    if link.doubt:  # A column's name must not end the comment.
        return f"    # {line}  # not followed: {''.join(char if char.isprintable() else ' ' for char in link.doubt)}"
    if link.is_guess:
        return f"    {line}  # a guess, from the names and any values"
    return f"    {line}" + ("  # erasing a row also erases those below it" * (link.child.table == link.parent.table))


def _wrapped(columns: Sequence[str], width: int) -> list[str]:
    lines: list[str] = []
    for text in map(yaml_text, columns):
        if lines and len(lines[-1]) + len(text) < width:
            lines[-1] += f", {text}"
        else:
            lines.append(text)
    return lines


def _hold_back(studies: Mapping[str, Study]) -> str:
    """`rows` holds for each table, so the smallest one decides. An empty table has nothing to wait with."""
    dates = [name for table, study in studies.items() for name in all_qualified(table, study.dates)]
    sizes = {table: study.limits.rows for table, study in studies.items() if study.rows}
    smallest = min(sizes, key=sizes.__getitem__, default="")
    rows = limit(sizes.get(smallest, USUAL_ROWS), USUAL_ROWS, f"the table {smallest}")
    met = {qualified(table, name): n for table, study in studies.items() for name, n in study.limits.spread.items()}
    periods = {qualified(table, n): unit for table, own in studies.items() for n, unit in own.limits.periods.items()}
    met |= {name: usual_spread(periods.get(name)) for name in dates if not studies[name.partition(".")[0]].rows}
    unmet = [name for name in dates if name not in met]
    spread = spread_lines({name: met[name] for name in dates if name in met}, unmet, periods)
    return f"{WHY_HOLD_BACK}hold_back:\n  rows: {rows}" + (f"  spread:\n{spread}" if spread else "")
