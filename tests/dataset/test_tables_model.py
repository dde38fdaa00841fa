"""Any sequence of operations on some or all tables agrees with plain lists, and sends no location too much."""

import io
import shutil
import tempfile
from collections import defaultdict
from contextlib import suppress
from itertools import combinations

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import vsplit
from tests.dataset.faults import Died, Fault, watching_parts
from tests.datasets import Ehr
from vsplit.verbs.key import rotate_key

TABLES = {
    "p": {"primary_key": ["id"], "encrypt": ["up"]},
    "v": {"primary_key": ["id"], "references": {"up": "p.id"}},
    "d": {"primary_key": ["id"], "references": {"up": "v.id"}, "encrypt": ["id"]},
}
PAIRS = [list(pair) for pair in combinations([f"{table}.{column}" for table in TABLES for column in "xy"], 2)]
ROWS = st.dictionaries(st.integers(0, 5), st.integers(0, 5), min_size=1, max_size=4)  # Each ID has its parent's.
DATA = st.dictionaries(st.sampled_from(list(TABLES)), ROWS, min_size=1)


def table_of(rows):
    return pa.table({"id": list(rows), "up": list(rows.values()), "x": list(rows), "y": list(rows.values())})


class Nights(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.ehr = Ehr(tempfile.mkdtemp(), {"tables": TABLES, "other_columns": "anywhere"}, "abcd")
        self.rows, self.received, self.sent_to, self.nights = {}, defaultdict(set), set(), 0
        self.patch = watching_parts(self.receive)

    def receive(self, provider, key, data):
        self.received[provider] |= {f"{key.split('/')[1]}.{c}" for c in pq.read_schema(io.BytesIO(data)).names}
        self.sent_to.add(provider)

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.ehr.root)

    def planned(self, operation):
        """Whether it went through. Every provider that got anything is safe with all that it ever got."""
        self.sent_to.clear()
        try:
            operation()
        except vsplit.PlanError:
            return False
        finally:
            for name in self.sent_to:
                assert not any(map(self.received[name].issuperset, [["p.id"], ["v.up"], *self.ehr["forbidden"]]))
        return True

    @initialize(pairs=st.permutations(PAIRS), data=DATA, waits=st.booleans())
    def first_run(self, pairs, data, waits):
        self.ehr.update(forbidden=pairs[:2], together=pairs[2:4], hold_back=waits and {"rows": 3})
        self.run(data, "replace", None)

    @rule(data=DATA, way=st.sampled_from(["replace", "merge"]), crash=st.none() | st.integers(1, 120))
    def run(self, data, way, crash):
        self.nights += 1
        frames, batch = (
            {name: table_of(rows) for name, rows in data.items()},
            None if way == "replace" else f"{self.nights}",
        )
        new = self.rows | {name: (self.rows.get(name, {}) if batch else {}) | rows for name, rows in data.items()}
        if crash and self.rows:
            with pytest.MonkeyPatch.context() as patch, suppress(Died):
                Fault(patch, crash, after=True, dies=True)
                self.planned(lambda: vsplit.run(self.ehr, data=frames, write=way, batch=batch))
            assert self.stored() in (self.rows, new)
            self.rows = self.stored()
        if self.planned(lambda: vsplit.run(self.ehr, data=frames, write=way, batch=batch)):
            self.rows = new

    @rule(person=st.integers(0, 5))
    def erase(self, person):
        if "p" in self.rows and self.planned(lambda: vsplit.publish(self.ehr)):
            vsplit.erase(self.ehr, {"p.id": person})
            visits = {visit for visit, up in self.rows.get("v", {}).items() if up == person}
            gone = {"p": lambda i, up: i == person, "v": lambda i, up: up == person, "d": lambda i, up: up in visits}
            self.rows = {t: {i: up for i, up in rows.items() if not gone[t](i, up)} for t, rows in self.rows.items()}

    @rule()
    def rotate(self):
        rotate_key(self.ehr)

    @rule(pairs=st.permutations(PAIRS), forbidden=st.integers(0, 3), together=st.integers(0, 3))
    def change_policy(self, pairs, forbidden, together):
        self.ehr.update(forbidden=pairs[:forbidden], together=pairs[forbidden:][:together])

    @rule()
    def compact_and_publish(self):
        if self.planned(lambda: vsplit.compact(self.ehr)) and self.planned(lambda: vsplit.publish(self.ehr)):
            assert not vsplit.verify(self.ehr).problems

    def stored(self):
        tables = vsplit.join(self.ehr)
        assert all(rows["x"] == rows["id"] and rows["y"] == rows["up"] for rows in tables.values())
        return {name: {row["id"]: row["up"] for row in rows.to_pylist()} for name, rows in tables.items()}

    @invariant()
    def the_tables_are_the_models(self):
        assert self.stored() == self.rows

    @invariant()
    def equal_keys_have_equal_pseudonyms(self):
        """`x` repeats the ID and `y` the parent's, so they tell which key a pseudonym stands for."""
        for location in self.ehr["locations"]:
            held = self.ehr.held(location)
            for parent, child in ("pv", "vd"):
                ends = [(parent, "x", "id_pseudonym"), (child, "y", "up_pseudonym")]
                ends = [
                    held[t].select(names) for t, *names in ends if t in held and {*names} <= {*held[t].column_names}
                ]
                pairs = {tuple(row.values()) for end in ends for row in end.to_pylist()}
                assert len(pairs) == len({key for key, _ in pairs})


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=8, stateful_step_count=10)
