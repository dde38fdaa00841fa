"""Finds clear columns whose values are those of another table's encrypted key, with no reference to say so."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from vsplit.config.names import all_qualified
from vsplit.engine.digests import Digests, digests_of
from vsplit.verbs.audit.cells import View, among
from vsplit.verbs.audit.copies import beats_chance
from vsplit.verbs.audit.reading import Evidence
from vsplit.verbs.audit.subject import Subject
from vsplit_connectors.names import loose_form

_NUMERAL = re.compile(r"([-+\d.: ]*)([1-9])([-0.: ]*Z?)")  # The second group is the last digit that is not zero.


def undeclared_keys(subject: Subject, evidence: Evidence, clear: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each such column, with the first key that has its values."""
    if len(subject.tables) < 2 or not clear:
        return
    values = {name: list(dict.fromkeys(evidence.values(name))) for name in clear}
    probes = {name: (_digests(own), _digests(list(map(_decoy, own)))) for name, own in values.items()}
    asked = np.unique(np.concatenate([digests for pair in probes.values() for digests in pair]))
    for key in _keys(subject, evidence):
        table, has = subject.split(key)[0], np.zeros(len(asked), bool)
        for digests in evidence.cells[table].column(View("text", key)):
            has |= among(asked, np.sort(digests))
        known = asked[has]
        for name in [name for name in probes if subject.split(name)[0] != table]:
            hits, chance = (int(among(digests, known).sum()) for digests in probes[name])
            # Every small number is among the keys 1 to n, so there only the column's name can tell.
            if beats_chance(hits, 0 if _is_named_after(subject, name, key) else chance, len(values[name])):
                del probes[name]
                yield name, key


def _keys(subject: Subject, evidence: Evidence) -> Iterator[str]:
    """Yield the encrypted columns that pick out rows. Two tables may share other values, such as towns, by chance."""
    parents = (each.parent for each in subject.policy.references if len(each.parent.columns) == 1)
    referred = {name for key in parents for name in all_qualified(key.table, key.columns)}
    for name in sorted(subject.policy.encrypted, key=lambda name: name not in referred):
        cells, view = evidence.cells.get(subject.split(name)[0]), View("text", name)
        if not cells or view not in cells:
            continue
        if name in referred or 2 * cells.filled(cells.alone(view, evidence.budget.total // 6)) > cells.filled(view):
            yield name


def _digests(texts: Sequence[str]) -> Digests:
    return digests_of(pa.array(texts, pa.string()))


def _decoy(text: str) -> str:
    """Return a number or a time close to `text`, to see how often one is found by chance. No other text is."""
    match = _NUMERAL.fullmatch(text)
    return f"{match[1]}{int(match[2]) % 9 + 1}{match[3]}" if match else f"\0{text}"


def _is_named_after(subject: Subject, name: str, key: str) -> bool:
    own, (table, column) = loose_form(subject.split(name)[1]), map(loose_form, subject.split(key))
    stems = {table, table.removesuffix("s")}
    return own in stems or (own == column and column != "id") or (own.startswith(tuple(stems)) and own.endswith(column))
