"""Reports a finding wherever one location alone learns something that the policy hides from it.

Collusion is measured, but is no finding. Nor are small groups, unless the config sets a limit: no limit suits all.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from vsplit.config.rewriting import together_sets
from vsplit.results import Finding, Inference
from vsplit.solver import Implication, closure
from vsplit.verbs.audit import wording
from vsplit.verbs.audit.copies import copies
from vsplit.verbs.audit.fixes import Fix, Remedy, fix_for
from vsplit.verbs.audit.foreign_keys import undeclared_keys
from vsplit.verbs.audit.measures import Measures
from vsplit.verbs.audit.reading import Evidence
from vsplit.verbs.audit.subject import AuditedLocation, Subject
from vsplit.verbs.audit.ties import Repeat


@dataclass(frozen=True)
class _Fault:
    kind: str
    locations: list[str]
    columns: list[str]
    message: str
    remedy: Remedy


@dataclass(frozen=True)
class _Lead:
    """A way in which some locations could learn a column that they lack."""

    kind: str
    given: Sequence[str]
    target: str
    locations: Sequence[str]
    cause: str


def findings_of(
    subject: Subject, evidence: Evidence, inferences: Sequence[Inference], repeats: Sequence[Repeat], measures: Measures
) -> tuple[list[Finding], Fix]:
    """Return the findings, each with its own fix, and one fix for all of them."""
    exposed = list(_exposed_columns(subject, evidence))
    hidden = {fault.columns[0] for fault in exposed}
    inferred = _learnt(
        subject, [lead for lead in _leads(subject, inferences, repeats) if hidden.isdisjoint(lead.given)]
    )
    role_of, samples = partial(evidence.role_of, subject), evidence.samples
    arrivals = (fault for key, timing in evidence.timings.items() for fault in timing.faults(samples[key], role_of))
    timed = (_Fault("arrival", at, [name], text, remedy) for at, name, text, remedy in arrivals)
    faults = [*_breaches(subject), *exposed, *inferred, *timed, *_small_groups(subject, measures)]
    if not faults:
        return [], Fix("", "", {})
    whole = sum((fault.remedy for fault in faults), Remedy())
    fixes = {remedy: fix_for(subject, remedy) for remedy in {whole, *(fault.remedy for fault in faults)}}
    findings = [
        Finding(f.kind, f.locations, f.columns, f.message, fix.yaml, fix.next_step, fix.tables)
        for f in faults
        for fix in [fixes[f.remedy]]
    ]
    return findings, fixes[whole]


def accepted_columns(subject: Subject) -> list[str]:
    """Return the columns that are a together set on their own, which marks them as readable on purpose."""
    sets = together_sets(subject.config, subject.policy)
    alone = (rule.columns for rule in sets if len(rule.columns) == 1 and not rule.pseudonyms)
    return subject.ordered({columns[0] for columns in alone})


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


def _small_groups(subject: Subject, measures: Measures) -> Iterator[_Fault]:
    if not (least := subject.config.min_group_size):
        return
    parts = {risk.location: risk.parts for risk in measures.location_risks}
    for location in _in_use(subject):
        for sizes in (each for each in parts[location.name] if each.columns and (each.smallest or least) < least):
            members = wording.members(sizes, sizes.smallest or 0)
            message = (
                f"At {location.name}, the smallest group on {wording.and_list(sizes.columns)} has {members}, "
                f"and `min_group_size` is {least:,}."
            )
            remedy = Remedy(encrypt=tuple(measures.too_telling(location, sizes, least)))
            yield _Fault("small_groups", [location.name], sizes.columns, message, remedy)


def left_free(subject: Subject, evidence: Evidence) -> list[str]:
    """Return the dates, ages and places that a location holds, and that no rule limits."""
    named = {name for rule in subject.policy.forbidden for name in rule.columns}
    held = subject.ordered({name for location in _in_use(subject) for name in location.holds} - named)
    guesses = ((name, evidence.role_of(subject, name)) for name in held)
    free = (name for name, guess in guesses if guess and guess.safe_harbor)
    return [name for name in free if named.isdisjoint(closure([name], subject.policy.implies))]


def _exposed_columns(subject: Subject, evidence: Evidence) -> Iterator[_Fault]:
    holders = {name: [each.name for each in subject.locations if name in each.holds] for name in subject.policy.clear}
    accepted = accepted_columns(subject)
    clear = [name for name, locations in holders.items() if locations and name not in accepted]
    copied = _copied(subject, evidence, clear)
    for name in clear:
        if name in copied:
            message = f"{name} is stored in the clear, and repeats the encrypted column {copied[name]}."
            yield _Fault("copy", holders[name], [name, copied[name]], message, Remedy(encrypt=(name,)))
        elif (suggestion := evidence.role_of(subject, name)) and suggestion.role == "direct":
            message = f"{name} is stored in the clear, and may identify a person on its own: {suggestion.reason}."
            yield _Fault("identifier", holders[name], [name], message, Remedy(encrypt=(name,)))


def _copied(subject: Subject, evidence: Evidence, clear: Sequence[str]) -> dict[str, str]:
    """Map each copy to the column that it repeats. One of its own table comes first, and then another table's key."""
    encrypted = subject.policy.encrypted
    across = (pair for sample in evidence.joined.values() for pair in copies(sample, clear, encrypted))
    own = (pair for sample in evidence.samples.values() for pair in copies(sample, clear, encrypted))
    return dict([*across, *undeclared_keys(subject, evidence, clear), *own])


def _leads(subject: Subject, inferences: Sequence[Inference], repeats: Sequence[Repeat]) -> Iterator[_Lead]:
    """Revealing only the range of an encrypted value is intended, as with an age beside a date of birth."""
    encrypted, repeated = set(subject.policy.encrypted), set[tuple[str, ...]]()
    accepted = accepted_columns(subject)
    for each in repeats:
        if each.target in encrypted and (not each.is_whole or each.given in accepted):
            continue
        repeated.add((each.given, each.target))
        at = [location.name for location in subject.locations if each.given in location.sent]
        cause = (
            f"{each.given} equals {each.target}{'' if each.is_whole else ', by day,'} in {each.equal:,} of the "
            f"{each.compared:,} pairs of related rows that have both"
        )
        yield _Lead("tie", [each.given], each.target, at, cause)
    for guess in inferences:
        is_intended = guess.declared or (guess.binned and guess.target in encrypted)
        if guess.strong and not is_intended and (*guess.given, guess.target) not in repeated:
            cause = f"{wording.gives_away(guess)}: {wording.errors(guess)}"
            yield _Lead("inference", guess.given, guess.target, guess.locations, cause)


def _learnt(subject: Subject, leads: Sequence[_Lead]) -> Iterator[_Fault]:
    harms_of: list[dict[str, list[str]]] = [{} for _ in leads]
    for location in _in_use(subject):
        gained = _gained(subject, location, [_rule(each) for each in leads if location.name in each.locations])
        for lead, harms in zip(leads, harms_of, strict=True):
            if location.name in lead.locations:
                learnt = closure([*location.knows, lead.target], subject.policy.implies) - location.knows
                if harm := [text for text, lacking in gained if lacking & learnt]:
                    harms[location.name] = harm
    for lead, harms in zip(leads, harms_of, strict=True):
        if harms:
            effects = "; ".join(f"{location} learns {wording.and_list(harm)}" for location, harm in harms.items())
            message, columns = f"{lead.cause}. So {effects}.", [*lead.given, lead.target]
            yield _Fault(lead.kind, list(harms), columns, message, Remedy(implies=(_rule(lead),)))


def _gained(subject: Subject, location: AuditedLocation, rules: Iterable[Implication]) -> list[tuple[str, set[str]]]:
    """Describe each forbidden thing that `location` knows given `rules`, with the columns that it lacked before."""
    known, policy = closure(location.knows, [*subject.policy.implies, *rules]), subject.policy
    sets = sorted((rule.columns for rule in policy.forbidden), key=lambda columns: len(columns) == 1)
    limits = [(_forbidden(columns), columns) for columns in sets]
    limits += [(f"{name}, which it must never get", (name,)) for name in location.never]
    return [(text, set(columns) - location.knows) for text, columns in limits if known.issuperset(columns)]


def _forbidden(columns: Sequence[str]) -> str:
    return f"{columns[0]}, which no location may know" if len(columns) == 1 else wording.forbidden_set(columns)


def _rule(lead: _Lead) -> Implication:
    return Implication(tuple(lead.given), (lead.target,))
