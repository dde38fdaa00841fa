"""Any sequence of changes, damage and repairs agrees with a list of rows, and sends no location too much."""

import io
import shutil
import tempfile
from collections import defaultdict
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import vsplit
from tests.dataset.faults import Died, Fault, watching_parts
from tests.projects import POLICY, Project, contents_of, people
from tests.verbs.repair.damage import flip, numbers_in
from vsplit.verbs.key import rotate_key

SCHEMA = people().schema
PICKS = st.integers(0, 999)
FAULTS = st.none() | st.tuples(st.integers(1, 120), st.booleans(), st.booleans())


class Mishaps(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.project = Project(tempfile.mkdtemp(), POLICY | {"primary_key": ["id"]}, "ab")
        self.rows, self.count, self.received, self.sent = [], 0, defaultdict(set), set()
        self.loaded = []  # It has every row that a source ever had, the erased and the replaced ones too.
        self.has_given_up = False
        self.patch = watching_parts(self.receive)

    def receive(self, provider, key, data):
        rows = pq.read_table(io.BytesIO(data)).to_pydict()
        self.received[provider].update(rows)
        self.sent.update(rows.get("age", ()))

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.project.root)

    def load(self, ids, write):
        """Each version of a row has an age and a ZIP code of its own."""
        rows = [
            people(1, i).to_pylist()[0] | {"age": self.count + n, "zip": f"Z{self.count + n}"}
            for n, i in enumerate(ids)
        ]
        self.count += len(ids)
        vsplit.run(self.project, data=pa.Table.from_pylist(rows, SCHEMA), write=write, batch=str(self.count))
        self.rows, self.loaded = [row for row in self.rows if row["id"] not in ids] + rows, self.loaded + rows

    @initialize(spare=st.booleans(), hold_back=st.sampled_from([False, {"rows": 4}]))
    def first_run(self, spare, hold_back):
        self.project.update(spare=spare, hold_back=hold_back)
        self.load(range(5), "append")

    @rule(count=st.integers(1, 4))
    def append(self, count):
        self.load(range(self.count, self.count + count), "append")

    @rule(pick=PICKS)
    def correct(self, pick):
        if self.rows:  # It is no precondition, since the rows that are left depend on the files' random names.
            self.load([self.rows[pick % len(self.rows)]["id"]], "merge")

    @rule(pick=PICKS)
    def erase(self, pick):
        vsplit.erase(self.project, {"id": pick % self.count})
        self.rows = [row for row in self.rows if row["id"] != pick % self.count]

    @rule(operation=st.sampled_from([vsplit.compact, rotate_key]))
    def rewrite(self, operation):
        operation(self.project)

    @rule(pick=PICKS, at=PICKS, deletes=st.booleans(), has_source=st.booleans(), fault=FAULTS)
    def damage_a_file(self, pick, at, deletes, has_source, fault):
        files = sorted(contents_of(self.project.root), key=lambda path: (path.name, path.stat().st_mtime_ns))
        needed = ("key",) if self.project["spare"] else ("key", "manifests")
        files = [path for path in files if not {path.name, path.parent.name}.intersection(needed)]
        path, before = files[pick % len(files)], self.published_ages()
        path.unlink() if deletes else flip(path, at * path.stat().st_size // 1000)
        self.repair(before, has_source, fault)

    @rule(name=st.sampled_from("ab"), moves=st.booleans(), has_source=st.booleans(), fault=FAULTS)
    def lose_a_location(self, name, moves, has_source, fault):
        before = self.published_ages()
        shutil.rmtree(self.project["locations"][name])
        self.project["locations"][name] += "+" * moves
        self.repair(before, has_source, fault)

    def published_ages(self):
        tables = map(pq.read_table, self.project.root.glob("[ab]*/t/*/*.parquet"))
        return {age for table in tables for age in table.to_pydict().get("age", ())}

    def repair(self, published, has_source, fault):
        lost, self.sent = vsplit.repair(self.project, dry_run=True).lost, set()
        arguments = {"give_up": True}
        if not lost:
            assert vsplit.join(self.project).to_pylist() == self.rows
        elif has_source and not self.has_given_up:
            arguments = {"data": pa.Table.from_pylist(self.loaded, SCHEMA)}
        else:
            before = contents_of(self.project.root)
            with pytest.raises(vsplit.IntegrityError):
                vsplit.repair(self.project)
            assert contents_of(self.project.root) == before
            self.give_up(lost)
        assert not (lost and self.project["spare"])
        with pytest.MonkeyPatch.context() as patch, suppress(Died, vsplit.UnavailableError):
            if fault:
                Fault(patch, *fault)
            vsplit.repair(self.project, **arguments)
        vsplit.repair(self.project, **arguments)
        assert self.sent - {None} <= published

    def give_up(self, lost):
        rows, self.has_given_up = dict(enumerate(self.rows, 1)), True
        for loss in lost:
            for number in numbers_in(loss):
                rows[number] = None if loss.whole_rows else rows[number] | dict.fromkeys(loss.columns)
        self.rows = list(filter(None, rows.values()))

    @invariant()
    def the_table_is_the_models(self):
        assert vsplit.join(self.project).to_pylist() == self.rows
        assert vsplit.verify(self.project).problems == []
        for columns in self.received.values():
            assert not any(columns.issuperset(each) for each in (["id"], ["name"], *POLICY["forbidden"]))


TestMishaps = Mishaps.TestCase
TestMishaps.settings = settings(max_examples=12, stateful_step_count=12)
