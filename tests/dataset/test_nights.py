"""Random nights of merges and changing columns, with crashes and retries, against a plain model and against DuckDB.

A command does all that the model does, or crashes and does all or nothing. A reader with the key sees `Model.rows`, and
the locations hold `Nights.published`.
"""

import os
import shutil
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import vsplit
from tests.dataset.faults import Died, Fault
from tests.projects import Project

# Each column's first letter is the same under all its names. `z` needs a location of its own, and `w` fits anywhere.
COLUMNS = "sxyzw"
POLICY = {"primary_key": ["id"], "delete_flag": "gone", "other_columns": "anywhere"}
FORBIDDEN = ["xy", "xz", "yz"]

CRASH = st.none() | st.tuples(st.integers(1, 70), st.booleans(), st.booleans())
PEOPLE = st.integers(0, 4)


@dataclass(frozen=True)
class Night:
    """A source. `rows` maps each key to its values by column, and has a row for each key in `gone` too."""

    columns: tuple
    rows: dict
    gone: frozenset
    write: str = "merge"

    def table(self, names):
        cells = {names[column]: [row[column] for row in self.rows.values()] for column in self.columns}
        return pa.table({"id": list(self.rows), **cells, "gone": [key in self.gone for key in self.rows]})


@st.composite
def nights(draw, columns=None, write="merge"):
    columns = columns or draw(st.lists(st.sampled_from(COLUMNS), unique=True, min_size=1))
    # A column is all null, has integers, or needs floats.
    values = {column: draw(st.sampled_from([[1, 2, None], [None], [1, 0.5, None]])) for column in columns}
    row = st.fixed_dictionaries({column: st.sampled_from(values[column]) for column in columns})
    rows = draw(st.dictionaries(PEOPLE, row, min_size=3 if write == "merge" else 1, max_size=4))
    return Night(tuple(columns), rows, draw(st.frozensets(PEOPLE, max_size=2)), write)


@dataclass(frozen=True)
class Model:
    columns: tuple = ()
    rows: dict = field(default_factory=dict)  # It maps each key to its row, which leaves out nulls.
    nights: dict = field(default_factory=dict)  # It has the night that each batch ID stands for.

    def after(self, night, batch):
        """Return the table after a night, and how many rows were inserted, updated, deleted and unchanged."""
        rows, counts = dict(self.rows), [0, 0, 0, 0]
        for key, given in night.rows.items():
            old = rows.get(key)
            if key not in night.gone:
                rows[key] = {column: value for column, value in ((old or {}) | given).items() if value is not None}
                counts[0 if old is None else 1 if old != rows[key] else 3] += 1
            elif night.write == "merge" and old is not None:
                del rows[key]
                counts[2] += 1
        columns = tuple(dict.fromkeys(self.columns + night.columns))
        return Model(columns, rows, self.nights | ({batch: night} if batch else {})), counts

    def tuples(self, columns):
        return Counter(tuple((row | {"id": key}).get(column) for column in columns) for key, row in self.rows.items())


def tuples_of(table):
    return Counter(zip(*table.to_pydict().values(), strict=True))


class Nights(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.project, self.patch = Project(tempfile.mkdtemp(), POLICY), pytest.MonkeyPatch()
        self.patch.setattr(os, "fsync", lambda descriptor: None)
        self.model, self.names = Model(), {column: [column] for column in COLUMNS}
        self.seen = {location: set() for location in self.project["locations"]}
        self.crashed, self.is_tidy, self.batches = None, True, 0
        self.peer = duckdb.connect()
        self.peer.execute(f"CREATE TABLE t (id BIGINT, {', '.join(f'{column} DOUBLE' for column in COLUMNS)})")

    def teardown(self):
        self.patch.undo()
        self.peer.close()
        shutil.rmtree(self.project.root)

    @property
    def published(self):
        """The rows that the locations hold. Every commit publishes."""
        return self.model

    def config(self, coming=()):
        """Return the config with rules for the table's columns and the `coming` ones, under their first names."""
        known = {*self.model.columns, *coming}
        return self.project | {
            "encrypt": ["id", *known.intersection("s")],
            "forbidden": [list(pair) for pair in FORBIDDEN if known.issuperset(pair)],
            "anywhere": sorted(known - {"s"}),
            "renamed": {names[-1]: names[:-1] for names in self.names.values() if names[1:]},
        }

    def commits(self):
        return len(vsplit.status(self.config()).history)

    def attempt(self, command, new, crash, peer=lambda: None):
        """Return the command's result, or None if it crashed. If it commits, the model and the peer follow."""
        commits, result = self.commits(), None
        with pytest.MonkeyPatch.context() as patch, suppress(Died, vsplit.UnavailableError):
            if crash:
                Fault(patch, *crash)
            result = command()
        assert result or crash
        self.is_tidy = not crash
        if result or self.commits() > commits:
            self.model = new
            peer()
        return result

    def load(self, night, batch, crash, age=0):
        """Run a night. Its file has the names that the columns had `age` renamings ago."""
        names = {column: names[max(0, len(names) - 1 - age)] for column, names in self.names.items()}
        options = {"data": night.table(names), "write": night.write, "batch": batch}
        config, is_repeat = self.config(night.columns), batch in self.model.nights
        if night.write == "append" and not is_repeat and (night.rows.keys() - night.gone) & self.model.rows.keys():
            with pytest.raises(vsplit.UsageError, match="--merge"):
                vsplit.run(config, **options)
            return
        new, counts = (self.model, [0] * 4) if is_repeat else self.model.after(night, batch)
        result = self.attempt(lambda: vsplit.run(config, **options), new, crash, lambda: is_repeat or self.merge(night))
        if result:
            assert [result.inserted, result.updated, result.deleted, result.unchanged] == counts
        self.crashed = None if result else (night, batch)

    def merge(self, night):
        """Let DuckDB merge the same rows."""
        self.peer.register("night", night.table({column: column for column in COLUMNS}))
        columns = ["id", *night.columns]
        self.peer.execute(
            f"""MERGE INTO t USING night ON t.id = night.id
            WHEN MATCHED AND gone THEN {"DELETE" if night.write == "merge" else "DO NOTHING"}
            WHEN MATCHED THEN UPDATE SET {", ".join(f"{column} = night.{column}" for column in night.columns)}
            WHEN NOT MATCHED AND NOT gone THEN INSERT ({", ".join(columns)})
            VALUES ({", ".join(f"night.{column}" for column in columns)})"""
        )

    @initialize(first=nights("sxy"), second=nights())
    def first_nights(self, first, second):
        self.load(first, "first", None)
        self.load(second, "second", None)

    @rule(night=nights(), crash=CRASH, age=st.integers(0, 1))
    def merge_a_night(self, night, crash, age):
        self.batches += 1
        self.load(night, str(self.batches), crash, age)

    @rule(index=st.integers(0, 9), night=nights(), crash=CRASH)
    def rename_and_merge(self, index, night, crash):
        self.rename(index)
        self.merge_a_night(night, crash, 0)

    @rule(night=nights(write="append"), crash=CRASH)
    def append_a_night(self, night, crash):
        self.merge_a_night(night, crash, 0)

    @precondition(lambda self: self.crashed)
    @rule(crash=CRASH)
    def retry_the_night_that_crashed(self, crash):
        self.load(*self.crashed, crash)

    @rule(index=st.integers(0, 9), crash=CRASH, age=st.integers(0, 2))
    def retry_an_earlier_night(self, index, crash, age):
        batch = list(self.model.nights)[index % len(self.model.nights)]
        self.load(self.model.nights[batch], batch, crash, age)

    @rule(index=st.integers(0, 9))
    def rename(self, index):
        names = self.names[self.model.columns[index % len(self.model.columns)]]
        names.append(f"{names[0]}{len(names)}")

    @rule(person=PEOPLE, crash=CRASH)
    def erase(self, person, crash):
        new = replace(self.model, rows={key: row for key, row in self.model.rows.items() if key != person})
        delete = f"DELETE FROM t WHERE id = {person}"
        self.attempt(lambda: vsplit.erase(self.config(), {"id": person}), new, crash, lambda: self.peer.execute(delete))

    @rule(crash=CRASH)
    def compact(self, crash):
        if self.attempt(lambda: vsplit.compact(self.config()), self.model, crash):
            status = vsplit.status(self.config())
            assert len(status.batches) == 1
            assert set(status.columns) == {"id", *(self.names[column][-1] for column in self.model.columns)}

    @invariant()
    def a_reader_with_the_key_gets_the_model_and_duckdbs_rows(self):
        rows, columns = vsplit.join(self.config()), ["id", *self.model.columns]
        assert [name if name == "id" else name[0] for name in rows.column_names] == columns
        peers = Counter(self.peer.execute(f"SELECT {', '.join(columns)} FROM t").fetchall())
        assert tuples_of(rows) == self.model.tuples(columns) == peers

    @invariant()
    def no_location_ever_sees_a_forbidden_set(self):
        """An upload that crashed counts too, but only once the config has the rule."""
        for location, seen in self.seen.items():
            for path in self.project.parts(location):
                with suppress(pa.ArrowInvalid):
                    seen.update(name[0] for name in pq.read_schema(path).names)
            assert not seen & {"i", "s", "g"}
            assert not any(seen.issuperset(pair) for pair in FORBIDDEN if set(self.model.columns).issuperset(pair))

    @precondition(lambda self: self.is_tidy)
    @invariant()
    def the_locations_hold_the_published_rows_and_no_others(self):
        for fragment in vsplit.status(self.config()).fragments:
            columns, held = [name[0] for name in fragment.columns], Counter()
            for path in self.project.parts(fragment.location):
                rows = ({name[0]: value for name, value in row.items()} for row in pq.read_table(path).to_pylist())
                held.update(tuple(map(row.get, columns)) for row in rows)
            nulls = (None,) * len(columns)  # A batch from before a location came into use has no files there.
            missing = self.published.tuples(columns) - held
            assert held <= self.published.tuples(columns) and missing.keys() <= {nulls}

    @precondition(lambda self: self.is_tidy)
    @rule()
    def verify_and_query(self):
        config = self.config()
        assert vsplit.verify(config).problems == vsplit.verify(config, no_key=True).problems == []
        keyless = {name: value for name, value in config.items() if name not in ("key", "vault")}
        for fragment in vsplit.status(config).fragments:
            name = fragment.columns[-1]
            rows = vsplit.query(keyless, f"SELECT {name} FROM t WHERE {name} IS NOT NULL")
            assert tuples_of(rows) == {row: n for row, n in self.published.tuples(name[0]).items() if row != (None,)}


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=int(os.environ.get("VSPLIT_EXAMPLES", "12")), stateful_step_count=12)
