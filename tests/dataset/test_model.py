"""Any sequence of operations and policy changes agrees with a list of rows, and sends no location too much."""

import io
import shutil
import tempfile
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import vsplit
from tests.dataset.faults import watching_parts
from tests.projects import Project
from vsplit.verbs.key import rotate_key

COLUMNS = "vwxyz"
SCHEMA = pa.schema([(name, pa.int64()) for name in ("id", *COLUMNS)])
PAIRS = [list(pair) for pair in combinations(COLUMNS, 2)]
IDS = st.lists(st.integers(0, 9), min_size=1, max_size=6)


def table_of(ids):
    return pa.table([ids, *([i * 10 + n for i in ids] for n in range(len(COLUMNS)))], schema=SCHEMA)


class Nights(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.project = Project(tempfile.mkdtemp(), {"encrypt": ["id"], "other_columns": "anywhere"}, "abcd")
        self.ids, self.appended, self.received, self.sent_to = [], {}, defaultdict(set), set()
        self.meets_policy = True
        self.patch = watching_parts(self.receive)

    def receive(self, provider, key, data):
        self.received[provider] |= set(pq.read_schema(io.BytesIO(data)).names)
        self.sent_to.add(provider)

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.project.root)

    def planned(self, operation, forget=None):
        """Whether it went through. If so, every provider that got anything is safe with all that it ever got."""
        self.sent_to.clear()
        provider = forget and Path(self.project["locations"][forget]).name
        before = self.received.pop(provider, set())
        try:
            operation()
        except vsplit.PlanError:
            self.received[provider] = before
            assert not self.sent_to
            return False
        for name in self.sent_to:
            assert not any(self.received[name].issuperset(s) for s in [["id"], *self.project.get("forbidden", ())])
        self.meets_policy = self.meets_policy or bool(self.sent_to)
        return True

    @initialize(ids=IDS)
    def first_run(self, ids):
        self.project.update(forbidden=[["v", "w"], ["x", "y"]])
        self.replace(ids, None)

    @rule(ids=IDS, forget=st.none() | st.sampled_from("abcd"))
    def replace(self, ids, forget):
        if self.planned(lambda: vsplit.run(self.project, data=table_of(ids), forget_exposure=forget or ()), forget):
            self.ids, self.appended = ids, {}

    @rule(ids=IDS, batch=st.sampled_from("123"))
    def append(self, ids, batch):
        try:
            done = self.planned(lambda: vsplit.run(self.project, data=table_of(ids), append=True, batch=batch))
        except vsplit.UsageError:
            assert self.appended[batch] != sorted(ids)
            return
        if done and batch not in self.appended:
            self.ids, self.appended[batch] = self.ids + ids, sorted(ids)
        assert not done or self.appended[batch] == sorted(ids)

    @rule(person=st.integers(0, 9))
    def erase(self, person):
        assert self.keeping_the_plan(lambda: vsplit.erase(self.project, {"id": person})).rows_erased == self.ids.count(
            person
        )
        self.ids = [i for i in self.ids if i != person]

    @rule()
    def rotate(self):
        self.keeping_the_plan(lambda: rotate_key(self.project))

    def keeping_the_plan(self, operation):
        before = {provider: set(columns) for provider, columns in self.received.items()}
        result = operation()
        assert self.received == before
        return result

    @rule()
    def compact(self):
        self.planned(lambda: vsplit.compact(self.project))

    @rule(links=st.sampled_from(["stored", "implicit"]))
    def change_links(self, links):
        self.project["links"] = links

    @rule(pairs=st.permutations(PAIRS), forbidden=st.integers(0, 4), together=st.integers(0, 3))
    def change_policy(self, pairs, forbidden, together):
        self.project.update(forbidden=pairs[:forbidden], together=pairs[forbidden:][:together])
        self.meets_policy = False

    @rule(names=st.permutations("abcd"), folders=st.permutations("abcd"))
    def shuffle_names(self, names, folders):
        self.project["locations"] = {n: str(self.project.root / f) for n, f in zip(names, folders, strict=True)}

    @invariant()
    def the_table_is_the_models(self):
        assert vsplit.join(self.project) == table_of(self.ids)
        kinds = {problem.kind for problem in vsplit.verify(self.project).problems}
        assert kinds <= (set() if self.meets_policy else {"forbidden_set", "together_set", "exposure"})


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=30, stateful_step_count=20)
