"""Reports a finding wherever one location alone learns something that the policy hides from it.

Small groups and collusion are measured, but are not findings: every useful plan has some, and no limit suits all.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from vsplit.results import Finding, Inference
from vsplit.solver import Implication, closure
from vsplit.verbs.audit import wording
from vsplit.verbs.audit.copies import copies
from vsplit.verbs.audit.fixes import Fix, Remedy, fix_for
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.audit.subject import AuditedLocation, Subject
from vsplit.verbs.audit.timing import Timing
from vsplit.verbs.init import identifiers


@dataclass(frozen=True)
class _Fault:
    kind: str
    locations: list[str]
    columns: list[str]
    message: str
    remedy: Remedy


def findings_of(
    subject: Subject, sample: Sample, inferences: Sequence[Inference], timing: Timing
) -> tuple[list[Finding], Fix]:
    """Return the findings, each with its own fix, and one fix for all of them."""
    exposed = list(_exposed_columns(subject, sample))
    hidden = {fault.columns[0] for fault in exposed}
    inferred = _inferred(subject, [inference for inference in inferences if hidden.isdisjoint(inference.given)])
    timed = (_Fault("arrival", at, [name], text, Remedy(spread=(name,))) for at, name, text in timing.faults())
    faults = [*_breaches(subject), *exposed, *inferred, *timed]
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
    """Return the columns that are a together set on their own, which marks them as readable on purpose."""
    return subject.ordered({rule.columns[0] for rule in subject.policy.together if len(rule.columns) == 1})


def _in_use(subject: Subject) -> list[AuditedLocation]:
    """Skip emptied locations: past exposure cannot be fixed."""
    return [location for location in subject.locations if location.holds]


def _breaches(subject: Subject) -> Iterator[_Fault]:
    """Yield the rules that a stored table breaks, because its policy became stricter after it was written."""
    for location in _in_use(subject):
        for columns in (rule.columns for rule in subject.policy.forbidden if location.knows.issuperset(rule.columns)):
            how = "holds" if set(location.holds).issuperset(columns) else "knows, from what it was ever sent,"
            message = f"{location.name} {how} {_forbidden(columns)}."
            yield _Fault("breach", [location.name], list(columns), message, Remedy())
        for name in subject.ordered(closure(location.holds, subject.policy.implies).intersection(location.never)):
            message = f"{location.name} knows {name}, which it must never get."
            yield _Fault("breach", [location.name], [name], message, Remedy())


def _exposed_columns(subject: Subject, sample: Sample) -> Iterator[_Fault]:
    holders = {name: [each.name for each in subject.locations if name in each.holds] for name in subject.policy.clear}
    accepted = accepted_columns(subject)
    clear = [name for name, locations in holders.items() if locations and name not in accepted]
    copied = dict(copies(sample, clear, subject.policy.encrypted))
    for name in clear:
        if name in copied:
            message = f"{name} is stored in the clear, and repeats the encrypted column {copied[name]}."
            yield _Fault("copy", holders[name], [name, copied[name]], message, Remedy(encrypt=(name,)))
        elif (suggestion := identifiers.guess(name, _values(sample, name))) and suggestion.role == "direct":
            message = f"{name} is stored in the clear, and may identify a person on its own: {suggestion.reason}."
            yield _Fault("identifier", holders[name], [name], message, Remedy(encrypt=(name,)))


def _values(sample: Sample, name: str) -> list[str]:
    return [text for text in sample.texts(name).to_pylist() if text] if name in sample else []


def _inferred(subject: Subject, inferences: Sequence[Inference]) -> Iterator[_Fault]:
    # Revealing only the range of an encrypted value is intended, as with an age beside a date of birth.
    strong = [
        inference
        for inference in inferences
        if inference.strong and not inference.declared
        if not (inference.binned and inference.target in subject.policy.encrypted)
    ]
    harms_of: list[dict[str, list[str]]] = [{} for _ in strong]
    for location in _in_use(subject):
        gained = _gained(subject, location, [_rule(each) for each in strong if location.name in each.locations])
        for inference, harms in zip(strong, harms_of, strict=True):
            if location.name in inference.locations:
                learnt = closure([*location.knows, inference.target], subject.policy.implies) - location.knows
                if harm := [text for text, lacking in gained if lacking & learnt]:
                    harms[location.name] = harm
    for inference, harms in zip(strong, harms_of, strict=True):
        if harms:
            effects = "; ".join(f"{location} learns {wording.and_list(harm)}" for location, harm in harms.items())
            message = f"{wording.gives_away(inference)}: {wording.errors(inference)}. So {effects}."
            columns = [*inference.given, inference.target]
            yield _Fault("inference", list(harms), columns, message, Remedy(implies=(_rule(inference),)))


def _gained(subject: Subject, location: AuditedLocation, rules: Iterable[Implication]) -> list[tuple[str, set[str]]]:
    """Describe each forbidden thing that `location` knows given `rules`, with the columns that it lacked before."""
    known, policy = closure(location.knows, [*subject.policy.implies, *rules]), subject.policy
    sets = sorted((rule.columns for rule in policy.forbidden), key=lambda columns: len(columns) == 1)
    limits = [(_forbidden(columns), columns) for columns in sets]
    limits += [(f"{name}, which it must never get", (name,)) for name in location.never]
    return [(text, set(columns) - location.knows) for text, columns in limits if known.issuperset(columns)]


def _forbidden(columns: Sequence[str]) -> str:
    return f"{columns[0]}, which no location may know" if len(columns) == 1 else wording.forbidden_set(columns)


def _rule(inference: Inference) -> Implication:
    return Implication(tuple(inference.given), (inference.target,))
