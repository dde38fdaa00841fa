"""Any sequence of operations under `hold_back` agrees with a dict of rows, and shows a location no small change."""

import io
import json
import shutil
import tempfile
from collections import Counter
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import vsplit
from tests.dataset.faults import Died, Fault, watching_parts
from tests.projects import Project
from vsplit.verbs.key import rotate_key

ROWS, SPREAD = 3, 2
POLICY = {
    "encrypt": ["id"],
    "forbidden": [["mark", "day"]],
    "other_columns": "anywhere",
    "primary_key": ["id"],
    "delete_flag": "gone",
    "hold_back": {"rows": ROWS, "spread": {"day": SPREAD}},
}
PICKS = st.lists(st.integers(0, 99), max_size=4)
NEW = st.sampled_from([0, 1, 2, 4, 6])
FAULTS = st.none() | st.tuples(st.integers(1, 130), st.booleans(), st.booleans())


def id_of(mark):
    return int(mark.split("-")[1])


class Nights(RuleBasedStateMachine):
    """Each version of a row has a `mark` of its own, which one location holds. The row's day is its ID modulo 3."""

    def __init__(self):
        super().__init__()
        self.project = Project(tempfile.mkdtemp(), POLICY)
        self.rows, self.count, self.last = {}, 0, None
        self.size, self.size_type, self.has_extra, self.has_size = "size", pa.int32(), False, True
        self.sent, self.received = set(), {name: set() for name in "abc"}
        self.patch = watching_parts(self.receive)

    def receive(self, provider, key, data):
        rows = pq.read_table(io.BytesIO(data)).to_pydict()
        self.received[provider].update(rows)
        self.sent.update(rows.get("mark", ()))

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.project.root)

    def published(self):
        marks = []
        for path in self.project.root.glob("[abc]/t/_current.json"):
            for file in json.loads(path.read_text())["files"]:
                marks += pq.ParquetFile(path.parent / file).read().to_pydict().get("mark", [])
        assert len(set(marks)) == len(marks)
        return set(marks)

    def joined(self):
        rows = vsplit.join(self.project).to_pylist()
        rows = [{"size" if name == "bulk" else name: v for name, v in row.items() if v is not None} for row in rows]
        assert len({row["id"] for row in rows}) == len(rows)
        return {row["id"]: row for row in rows}

    def version(self, number):
        self.count += 1
        row = {"id": number, "mark": f"MARK-{number}-{self.count}", "day": number % 3}
        size = number + (0.5 if self.size_type == pa.float64() else 0)
        return row | ({"size": size} if self.has_size else {}) | ({"extra": "x"} if self.has_extra else {})

    def picked(self, picks):
        return sorted({list(self.rows)[pick % len(self.rows)] for pick in picks}) if self.rows else []

    def table_of(self, rows, gone=()):
        types = {"id": pa.int64(), "mark": pa.string(), "day": pa.int64()}
        types |= ({"size": self.size_type} if self.has_size else {}) | (
            {"extra": pa.string()} if self.has_extra else {}
        )
        rows = [*rows, *({"id": number, "gone": True} for number in gone)]
        table = pa.Table.from_pylist(rows, pa.schema(types | {"gone": pa.bool_()}))
        return table.rename_columns([self.size if name == "size" else name for name in table.column_names])

    def attempt(self, operation, fault, rows):
        """Let the operation fail once, and repeat it. Readers get the old rows or the new ones in between."""
        if fault:
            with pytest.MonkeyPatch.context() as patch, suppress(Died, vsplit.UnavailableError):
                Fault(patch, *fault)
                operation()
            assert self.joined() in (self.rows, rows)
        self.rows = rows
        return operation()

    def night(self, rows, fault, **arguments):
        before, self.sent = self.published(), set()
        result = self.attempt(lambda: vsplit.run(self.project, allow_empty=True, **arguments), fault, rows)
        after = self.published()
        assert self.sent <= before | after and (fault or result.published or (not self.sent and before == after))
        assert result.waiting or after == {row["mark"] for row in rows.values()}
        ids = [set(map(id_of, marks)) for marks in (before, after)]
        for changed in (map(id_of, after - before), map(id_of, before - after), ids[1] - ids[0], ids[0] - ids[1]):
            if days := Counter(number % 3 for number in changed):
                assert days.total() >= max(ROWS, SPREAD * max(days.values()))

    def new_rows(self, count):
        first = self.count
        return {number: self.version(number) for number in range(first, first + count)}

    @initialize(count=st.sampled_from([1, 6, 9]), way=st.sampled_from(["replace", "append"]))
    def first_run(self, count, way):
        rows = self.new_rows(count)
        self.night(rows, None, data=self.table_of(rows.values()), write=way, batch="first" if way == "append" else None)

    @rule(count=NEW, changed=PICKS, deleted=PICKS, fault=FAULTS)
    def replace(self, count, changed, deleted, fault):
        rows = self.rows | self.new_rows(count) | {number: self.version(number) for number in self.picked(changed)}
        lacking = {"size": not self.has_size, "extra": not self.has_extra}
        rows = {n: {c: v for c, v in row.items() if not lacking.get(c)} for n, row in rows.items()}
        rows = {number: row for number, row in rows.items() if number not in self.picked(deleted)}
        self.last = None
        self.night(rows, fault, data=self.table_of(rows.values()))

    @rule(count=NEW.filter(bool), fault=FAULTS)
    def append(self, count, fault):
        new = self.new_rows(count)
        self.last = {"data": self.table_of(new.values()), "write": "append", "batch": str(self.count)}
        self.night(self.rows | new, fault, **self.last)

    @rule(count=NEW, changed=PICKS, deleted=PICKS, fault=FAULTS)
    def merge(self, count, changed, deleted, fault):
        gone = self.picked(deleted)
        new = self.new_rows(count) | {n: self.version(n) for n in self.picked(changed) if n not in gone}
        rows = self.rows | {number: self.rows.get(number, {}) | row for number, row in new.items()}
        self.count += 1
        batch = {"data": self.table_of(new.values(), gone), "write": "merge", "batch": str(self.count)}
        self.last = batch if new or gone else None
        self.night({number: row for number, row in rows.items() if number not in gone}, fault, **batch)

    @precondition(lambda self: self.last)
    @rule()
    def retry(self):
        self.night(self.rows, None, **self.last)

    @rule(fault=FAULTS)
    def publish(self, fault):
        assert not self.attempt(lambda: vsplit.publish(self.project), fault, self.rows).waiting
        assert self.published() == {row["mark"] for row in self.rows.values()}

    @rule(pick=st.integers(0, 99), fault=FAULTS)
    def erase(self, pick, fault):
        """Choose one version, which may be a published one whose deletion or correction is waiting."""
        before, self.sent = self.published(), set()
        marks = sorted(before.union(row["mark"] for row in self.rows.values())) or ["MARK-0-0"]
        mark = marks[pick % len(marks)]
        rows = {number: row for number, row in self.rows.items() if number != id_of(mark)}
        self.attempt(lambda: vsplit.erase(self.project, {"mark": mark}), fault, rows)
        left = {each for each in before if id_of(each) != id_of(mark)}
        stored = [pq.ParquetFile(path).read().to_pydict() for name in "abc" for path in self.project.parts(name)]
        assert self.sent <= left == self.published() == {each for part in stored for each in part.get("mark", ())}

    @rule(operation=st.sampled_from([vsplit.compact, rotate_key]), fault=FAULTS)
    def mend(self, operation, fault):
        before, self.sent = self.published(), set()
        self.attempt(lambda: operation(self.project), fault, self.rows)
        assert self.sent == before == self.published()

    @rule(change=st.sampled_from(["new", "missing", "renamed", "widened"]))
    def change_columns(self, change):
        if change == "new":
            self.has_extra = not self.has_extra
        elif change == "missing" and self.size == "size":  # `renamed` is refused for a column that a replace removed.
            self.has_size = not self.has_size
        elif change == "renamed" and self.has_size and "size" in vsplit.join(self.project).column_names:
            self.size, self.project["renamed"], self.last = "bulk", {"bulk": "size"}, None
        elif change == "widened":
            self.size_type = pa.int64() if self.size_type == pa.int32() else pa.float64()

    @invariant()
    def the_table_is_the_models(self):
        assert self.joined() == self.rows
        assert vsplit.verify(self.project).problems == []
        assert not any("id" in columns or {"mark", "day"} <= columns for columns in self.received.values())


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=8, stateful_step_count=16)
