"""What the user can and should fix: one location alone learns what the policy means to keep from it.

Small groups and collusion are only measured. Every useful plan has some, and no one limit suits every table.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from vsplit.results import Finding, Inference
from vsplit.solver import Implication, closure
from vsplit.verbs.audit import wording
from vsplit.verbs.audit.copies import copies
from vsplit.verbs.audit.fixes import Fix, Remedy, fix_for
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.audit.subject import Subject, Viewpoint
from vsplit.verbs.init import identifiers


@dataclass(frozen=True)
class _Fault:
    kind: str
    locations: list[str]
    columns: list[str]
    message: str
    remedy: Remedy


def findings_of(subject: Subject, sample: Sample, inferences: Sequence[Inference]) -> tuple[list[Finding], Fix]:
    """The findings, each with its own fix, and the fix for all of them at once."""
    exposed = list(_exposed_columns(subject, sample))
    hidden = {fault.columns[0] for fault in exposed}
    inferred = _inferred(subject, [inference for inference in inferences if hidden.isdisjoint(inference.given)])
    faults = [*_breaches(subject), *exposed, *inferred]
    if not faults:
        return [], Fix("", "")
    whole = sum((fault.remedy for fault in faults), Remedy())
    fixes = {remedy: fix_for(subject, remedy) for remedy in {whole, *(fault.remedy for fault in faults)}}
    findings = [
        Finding(f.kind, f.locations, f.columns, f.message, fixes[f.remedy].yaml, fixes[f.remedy].next_step)
        for f in faults
    ]
    return findings, fixes[whole]


def accepted_columns(subject: Subject) -> list[str]:
    """A together set of one column asks for nothing but that the column be readable, whatever it looks like."""
    return subject.ordered({rule.columns[0] for rule in subject.policy.together if len(rule.columns) == 1})


def _in_use(subject: Subject) -> list[Viewpoint]:
    """What a location that holds nothing any more was once sent, no change can mend."""
    return [view for view in subject.views if view.holds]


def _breaches(subject: Subject) -> Iterator[_Fault]:
    """Only a stored table has these: its policy has become stricter since it was written."""
    for view in _in_use(subject):
        for columns in (rule.columns for rule in subject.policy.forbidden if view.knows.issuperset(rule.columns)):
            how = "holds" if set(view.holds).issuperset(columns) else "knows, from what it was ever sent,"
            what = f"{columns[0]}, which no location may know" if len(columns) == 1 else wording.forbidden_set(columns)
            yield _Fault("breach", [view.name], list(columns), f"{view.name} {how} {what}.", Remedy())
        for name in subject.ordered(closure(view.holds, subject.policy.implies).intersection(view.never)):
            yield _Fault("breach", [view.name], [name], f"{view.name} knows {name}, which it must never get.", Remedy())


def _exposed_columns(subject: Subject, sample: Sample) -> Iterator[_Fault]:
    holders = {name: [view.name for view in subject.views if name in view.holds] for name in subject.policy.clear}
    accepted = accepted_columns(subject)
    clear = [name for name, locations in holders.items() if locations and name not in accepted]
    copied = dict(copies(sample, clear, subject.policy.encrypted))
    for name in clear:
        if name in copied:
            message = f"{name} is stored in the clear, and repeats the encrypted column {copied[name]}."
            yield _Fault("copy", holders[name], [name, copied[name]], message, Remedy(encrypt=(name,)))
        elif (look := identifiers.guess(name, _values(sample, name))) and look.role == "direct":
            message = f"{name} is stored in the clear, and may identify a person on its own: {look.reason}."
            yield _Fault("identifier", holders[name], [name], message, Remedy(encrypt=(name,)))


def _values(sample: Sample, name: str) -> list[str]:
    return [text for text in sample.texts(name).to_pylist() if text] if name in sample else []


def _inferred(subject: Subject, inferences: Sequence[Inference]) -> Iterator[_Fault]:
    # To show the range of an encrypted value, as an age does for a date of birth, is what such columns are for.
    strong = [
        inference
        for inference in inferences
        if inference.strong and not inference.declared
        if not (inference.binned and inference.target in subject.policy.encrypted)
    ]
    gained = {
        view.name: _gained(subject, view, [_rule(each) for each in strong if view.name in each.locations])
        for view in _in_use(subject)
    }
    for inference in strong:
        harms = {
            view.name: harm
            for view in _in_use(subject)
            if view.name in inference.locations
            for learnt in [closure([*view.knows, inference.target], subject.policy.implies) - view.knows]
            if (harm := [text for text, lacking in gained[view.name] if lacking & learnt])
        }
        if harms:
            effects = "; ".join(f"{location} learns {wording.listed(harm)}" for location, harm in harms.items())
            message = f"{wording.gives_away(inference)}: {wording.errors(inference)}. So {effects}."
            columns = [*inference.given, inference.target]
            yield _Fault("inference", list(harms), columns, message, Remedy(implies=(_rule(inference),)))


def _gained(subject: Subject, view: Viewpoint, rules: Iterable[Implication]) -> list[tuple[str, set[str]]]:
    """What `rules`, all together, let a location learn and it must not, each with the columns that it lacked."""
    known, policy = closure(view.knows, [*subject.policy.implies, *rules]), subject.policy
    limits = [(wording.forbidden_set(r.columns), r.columns) for r in policy.forbidden if len(r.columns) > 1]
    limits += [
        (f"{r.columns[0]}, which no location may know", r.columns) for r in policy.forbidden if len(r.columns) == 1
    ]
    limits += [(f"{name}, which it must never get", (name,)) for name in view.never]
    return [(text, set(columns) - view.knows) for text, columns in limits if known.issuperset(columns)]


def _rule(inference: Inference) -> Implication:
    return Implication(tuple(inference.given), (inference.target,))
