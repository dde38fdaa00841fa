"""The first release and this one take turns on one table, which stays in format 1."""

import io
import os
import subprocess
import sys
import tarfile

import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import ROOT, copy_over, people
from tests.servers import need, program
from vsplit.verbs.key import add_key, new_key, rotate_key

RELEASE = "bf2bf21"


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """Runs that release's command line, from the repository's history."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", RELEASE, "vsplit", "connectors"]
    archive = program("git") and subprocess.run(command, cwd=ROOT, capture_output=True).stdout
    need(archive, "git, and a clone with its history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder / 'connectors'}"}
    script = "import vsplit.checks, vsplit.cli; vsplit.cli.main()"  # Only that release has `vsplit.checks`.

    def call(*arguments):
        command = [sys.executable, "-c", script, *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return call


def test_it_rebuilds_a_table_that_this_release_has_changed(project, first_release):
    project["implies"] = [{"from": ["zip"], "to": ["illness"]}, {"from": ["age"], "to": ["sex", "visits"]}]
    config, out = project.with_source(people()).save(), project.root / "out.parquet"
    first_release("run", config)
    vsplit.run(project, data=people(100, 200), append=True, batch="2")
    vsplit.erase(project, {"id": 0})
    add_key(project, {"file": new_key(project.root / "spare").file})
    rotate_key(project)
    vsplit.compact(project | {"together": [["age", "sex"]], "encrypt": ["id", "name", "zip"]})
    first_release("join", config, "-o", out)
    assert pq.read_table(out) == people(300)[1:] and vsplit.status(project).format == 1


def test_its_tables_are_guarded_before_and_after_their_next_commit(project, first_release):
    config = project.with_source(people()).save()
    first_release("run", config)
    copy_over(project.root / "vault", project.root / "backup")
    first_release("run", config, "--append", "--batch", "2")
    assert vsplit.verify(project).ok
    for _ in range(2):
        copy_over(project.root / "vault", project.root / "newest")
        copy_over(project.root / "backup", project.root / "vault")
        with pytest.raises(vsplit.IntegrityError, match="older than the table"):
            vsplit.run(project, append=True, batch="3")
        copy_over(project.root / "newest", project.root / "vault")
        copy_over(project.root / "vault", project.root / "backup")
        vsplit.erase(project, {"id": 0})
    assert vsplit.join(project).num_rows == 398
