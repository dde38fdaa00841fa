"""Random commands, crashes, restored vaults and lost shares, against a plain model.

A command either does what the model does, or exits 1 and changes nothing. So no row is lost, no erased row comes
back, and no committed file is deleted before it is replaced.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import vsplit
from tests.dataset.faults import Died, Fault
from tests.projects import Project, contents_of, copy_over
from vsplit.verbs.key import add_key, new_key, remove_key, rotate_key

IDS = st.lists(st.integers(0, 5), max_size=4)
CRASH = st.none() | st.tuples(st.integers(1, 70), st.booleans(), st.booleans())


def table_of(ids):
    return pa.table({name: pa.array([i * 10 + n for i in ids], pa.int64()) for n, name in enumerate(["id", "x", "y"])})


@dataclass(frozen=True)
class Model:
    ids: list
    appended: dict = field(default_factory=dict)
    spare_key: bool = False


class Mishaps(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.project = Project(tempfile.mkdtemp(), {"encrypt": ["id"], "forbidden": [["x", "y"]]}, "ab")
        self.root, self.patch = self.project.root, pytest.MonkeyPatch()
        self.patch.setattr(os, "fsync", lambda descriptor: None)
        self.spare = new_key(self.root / "spare").id
        self.acknowledged = 0  # This many commits had been made when a command last exited 0.
        self.backup = self.newest = self.unmounted = None

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.root)

    def commits(self):
        return len(vsplit.status(self.project).history)

    def stores(self):
        return contents_of(*map(self.root.joinpath, ("a", "b", "vault")))

    def attempt(self, command, new, crash, *, replaces=False):
        before, commits, finished = self.stores(), self.commits(), False
        try:
            with pytest.MonkeyPatch.context() as patch, suppress(Died, vsplit.UnavailableError):
                if crash:
                    Fault(patch, *crash)
                command()
                finished = True
        except vsplit.IntegrityError:
            assert self.newest or (self.unmounted and not replaces)
            assert self.stores() == before
            return
        assert finished or crash
        if finished or self.stores() != before:
            assert commits >= self.acknowledged and (replaces or not self.unmounted)
            if self.newest:  # The backup lacked only what no command had acknowledged, and is now the truth.
                self.newest = self.backup = None
        if finished or self.commits() > commits:
            self.model, self.unmounted = new, None
        if finished:
            self.acknowledged = self.commits()

    @initialize(ids=IDS)
    def first_run(self, ids):
        self.model = Model(ids)
        self.attempt(lambda: vsplit.run(self.project, data=table_of(ids)), self.model, None)
        self.back_up()

    @rule(ids=IDS, crash=CRASH)
    def run(self, ids, crash):
        new = replace(self.model, ids=ids, appended={})
        self.attempt(lambda: vsplit.run(self.project, data=table_of(ids), allow_empty=True), new, crash, replaces=True)

    @rule(ids=IDS.filter(len), batch=st.sampled_from("123"), crash=CRASH)
    def append(self, ids, batch, crash):
        old, ids = self.model, self.model.appended.get(batch, ids)
        new = old if batch in old.appended else replace(old, ids=old.ids + ids, appended=old.appended | {batch: ids})
        self.attempt(lambda: vsplit.run(self.project, data=table_of(ids), append=True, batch=batch), new, crash)

    @rule(person=st.integers(0, 5), crash=CRASH)
    def erase(self, person, crash):
        new = replace(self.model, ids=[i for i in self.model.ids if i != person])
        self.attempt(lambda: vsplit.erase(self.project, {"id": person * 10}), new, crash)

    @rule(command=st.sampled_from([vsplit.compact, rotate_key]), crash=CRASH)
    def rewrite(self, command, crash):
        self.attempt(lambda: command(self.project), self.model, crash)

    @rule(crash=CRASH)
    def add_or_remove_the_spare_key(self, crash):
        def command():
            if self.model.spare_key:
                return remove_key(self.project, self.spare)
            return add_key(self.project, {"file": self.root / "spare"})

        self.attempt(command, replace(self.model, spare_key=not self.model.spare_key), crash)

    @precondition(lambda self: not self.newest)
    @rule()
    def back_up(self):
        copy_over(self.root / "vault", self.root / "backup")
        self.backup = self.model

    @precondition(lambda self: self.backup or self.newest)
    @rule()
    def restore_the_backup_or_undo_that(self):
        if self.newest:
            copy_over(self.root / "newest", self.root / "vault")
            self.model, self.newest = self.newest, None
        else:
            copy_over(self.root / "vault", self.root / "newest")
            copy_over(self.root / "backup", self.root / "vault")
            self.model, self.newest = self.backup, self.model

    @rule(location=st.sampled_from("ab"))
    def empty_a_location_or_bring_it_back(self, location):
        if self.unmounted:
            copy_over(self.root / "share", self.root / self.unmounted)
            self.unmounted = None
        else:
            copy_over(self.root / location, self.root / "share")
            shutil.rmtree(self.root / location)
            (self.root / location).mkdir()
            self.unmounted = location

    @invariant()
    def a_reader_gets_the_model_or_a_refusal(self):
        try:
            rows = vsplit.join(self.project)
        except vsplit.IntegrityError:
            assert self.newest or self.unmounted
            return
        assert rows == table_of(self.model.ids) and self.commits() >= self.acknowledged
        assert len(vsplit.status(self.project).keys) == 1 + self.model.spare_key


TestMishaps = Mishaps.TestCase
TestMishaps.settings = settings(max_examples=int(os.environ.get("VSPLIT_EXAMPLES", "40")), stateful_step_count=20)
