"""Searches for columns from which a location could infer what it must not know."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice

from vsplit.results import Inference
from vsplit.table.collusion import SMALL
from vsplit.verbs.audit.guessing import Codes, Score, joint, score
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.audit.subject import AuditedLocation, Subject

STRONG = 0.6  # A guess that removes this share of the errors gives its target away.
_NOTABLE = 0.3  # A guess that removes this share is listed.
_PAIR_ADDS = 0.1  # A pair must remove this share of the errors of its better column.
_LEAST_ROWS_WON = 20  # Fewer corrected rows could be luck.

# The caps count work and not seconds, so that the result is the same on every machine.
_SINGLE_WORK = 1_000_000_000  # Work is the number of trials times the number of sampled rows.
_PAIR_WORK = 200_000_000
_LEAST_TRIAL_WORK = 5_000


@dataclass(frozen=True)
class Guess:
    given: tuple[str, ...]
    target: str
    binned: bool
    score: Score

    @property
    def strong(self) -> bool:
        return self.score.gain >= STRONG and self.beats(self.score.wrong_by_commonest, 0)

    def beats(self, wrong: int, by: float) -> bool:
        return wrong - self.score.wrong_held_out >= max(_LEAST_ROWS_WON, wrong * by)

    def inference(self, locations: list[str], rows: int, *, declared: bool) -> Inference:
        errors = asdict(self.score) | {"rows": rows}
        return Inference(list(self.given), self.target, locations, declared, self.strong, self.binned, **errors)


class Search:
    """Searches one sample, with its `share` of the caps. In a sample of two tables, each guesses only the other."""

    def __init__(self, subject: Subject, sample: Sample, rows: int, share: float) -> None:
        self._subject, self._sample, self._share = subject, sample, share
        self._tables = subject.tables_of(sample.measured)
        # A value that appears twice in a small sample appears many times in the table.
        self._support = max(2, math.ceil(SMALL * len(sample) / max(1, rows)))
        self._guesses: dict[tuple[tuple[str, ...], str, bool], Guess] = {}
        self._trials_left = 0
        self.all_singles = self.all_pairs = True

    def declared(self) -> list[Inference]:
        """Measure how well each `implies` rule of the config holds in the data."""
        return [
            guess.inference(where, len(self._sample), declared=True)
            for rule in self._subject.policy.implies
            if all(name in self._sample for name in rule.given)
            for where in [[each.name for each in self._subject.locations if each.knows.issuperset(rule.given)]]
            for target in rule.known
            if target in self._sample and self._subject.tables_of([*rule.given, target]) == self._tables
            for guess in [Guess(rule.given, target, False, self._exactly(rule.given, target))]
        ]

    def undeclared(self) -> list[Inference]:
        """For each column that a location lacks, return every strong guess, or else the best notable one."""
        questions = list(self._questions())
        per_trial = max(_LEAST_TRIAL_WORK, len(self._sample))
        self._trials_left = int(_SINGLE_WORK * self._share) // per_trial
        singles = [self._singles(*question) for question in questions]
        self._trials_left = int(_PAIR_WORK * self._share) // per_trial
        found: dict[tuple[tuple[str, ...], str], tuple[Guess, list[str]]] = {}
        for index, ((location, _, _), guesses) in enumerate(zip(questions, singles, strict=True)):
            guesses += self._pairs(guesses, self._trials_left // (len(questions) - index))
            notable = [guess for guess in guesses if guess.beats(guess.score.wrong_by_commonest, _NOTABLE)]
            for guess in [guess for guess in notable if guess.strong] or _best_first(notable)[:1]:
                key = (guess.given, guess.target)
                if key not in found or (guess.strong and not found[key][0].strong):
                    found[key] = (guess, [])
                if location.name not in found[key][1]:
                    found[key][1].append(location.name)
        best = sorted(found.values(), key=lambda entry: -entry[0].score.gain)
        return [guess.inference(where, len(self._sample), declared=False) for guess, where in best]

    def _questions(self) -> Iterator[tuple[AuditedLocation, str, bool]]:
        """Yield each location and target to try. Encrypted targets come last, as they could use up the work cap."""
        policy = self._subject.policy
        wanted = [(location, self._wanted_by(location)) for location in self._subject.locations]
        wanted_by_any = set().union(*(names for _, names in wanted))
        targets = [name for name in policy.columns if name in self._sample and name in wanted_by_any]
        for target in sorted(targets, key=set(policy.encrypted).__contains__):
            column = self._sample.column(target)
            for binned, codes in ((False, column.exact), (True, column.tenths)):
                if codes is not None and self._can_be_guessed(codes):
                    yield from ((location, target, binned) for location, names in wanted if target in names)

    def _wanted_by(self, location: AuditedLocation) -> set[str]:
        """Return the columns that would bring a location closer to something that it must not know."""
        policy = self._subject.policy
        wanted = {name for rule in policy.forbidden for name in rule.columns}.union(location.never) - location.knows
        rules, known = policy.implies, location.knows
        while more := {name for r in rules if wanted.intersection(r.known) for name in r.given} - wanted - known:
            wanted |= more
        return wanted

    def _can_be_guessed(self, target: Codes) -> bool:
        repeated = target.rows_in_groups_of(2) - int(target.counts.max())
        return repeated >= max(_LEAST_ROWS_WON, target.wrong_by_commonest * _NOTABLE)

    def _singles(self, location: AuditedLocation, target: str, binned: bool) -> list[Guess]:
        guesses = []
        for name in self._subject.ordered(location.knows.intersection(self._sample.measured)):
            if self._subject.tables_of([name, target]) == self._tables and len(self._sample.column(name).exact) > 1:
                if self._trials_left <= 0:
                    self.all_singles = False
                    break
                guesses.append(self._guess((name,), target, binned))
        return guesses

    def _pairs(self, singles: Sequence[Guess], trials: int) -> list[Guess]:
        """Try pairs of columns, the best first, until `trials` are used up."""
        ranked, stop = _best_first([guess for guess in singles if not guess.strong]), self._trials_left - trials
        guesses = []
        for better, other in ((a, b) for index, b in enumerate(ranked) for a in islice(ranked, index)):
            if self._trials_left <= stop:
                self.all_pairs = False
                break
            guess = self._guess(tuple(sorted(better.given + other.given)), better.target, better.binned)
            if guess.beats(better.score.wrong_held_out, _PAIR_ADDS):
                guesses.append(replace(guess, given=tuple(self._subject.ordered(guess.given))))
        return guesses

    def _guess(self, given: tuple[str, ...], target: str, binned: bool) -> Guess:
        """Score a guess from exact values and from ranges, and keep the better result."""
        if (key := (given, target, binned)) not in self._guesses:
            columns, guessed = list(map(self._sample.column, given)), self._sample.column(target)
            ways = [[column.exact for column in columns]]
            if len(columns) == 1:
                ways += [[ranges] for ranges in columns[0].ranges]
            elif any(column.ranges for column in columns):
                ways.append([(column.ranges or [column.exact])[0] for column in columns])
            codes = guessed.tenths if binned and guessed.tenths else guessed.exact
            scores = [score(joint(way), codes, self._support) for way in ways]
            self._trials_left -= len(scores)
            best = replace(scores[0], wrong_held_out=min(each.wrong_held_out for each in scores))
            self._guesses[key] = Guess(given, target, binned, best)
        return self._guesses[key]

    def _exactly(self, given: Sequence[str], target: str) -> Score:
        if len(given) <= 2:
            return self._guess(tuple(sorted(given)), target, False).score
        codes = joint([self._sample.column(name).exact for name in given])
        return score(codes, self._sample.column(target).exact, self._support)


def _best_first(guesses: Sequence[Guess]) -> list[Guess]:
    return sorted(guesses, key=lambda guess: guess.score.wrong_held_out)
