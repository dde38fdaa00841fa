"""The sample, split over SeaweedFS, Azurite and fake-gcs-server."""

import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow.compute as pc
import pytest
from pyarrow import csv

import vsplit
from tests.examples import code_blocks
from tests.projects import ROOT, SAMPLE, people
from tests.proxy import proxy, refusal
from tests.servers import azurite_program, fake_gcs_program
from vsplit.config import load_config
from vsplit.dataset.locations import configured_locations
from vsplit.dataset.transaction import Transaction
from vsplit.engine.folders import Folder

CLOUDS = ["seaweed", "azurite", "fake_gcs"]


def rows_of(path):
    """Read every cell as text, with nothing of vsplit's."""
    names = path.read_text().partition("\n")[0].replace('"', "").strip().split(",")
    return csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, "string")))


@pytest.mark.parametrize("vault", CLOUDS)
def test_the_sample_goes_through_every_verb(hospital, request, vault):
    hospital["locations"] = {name: request.getfixturevalue(name).bucket() for name in CLOUDS}
    hospital["vault"] = request.getfixturevalue(vault).bucket()
    header, *lines = SAMPLE.read_text().splitlines(keepends=True)
    for name, own in {"first": lines[:12_000], "second": lines[12_000:]}.items():
        (hospital.root / f"{name}.csv").write_text("".join([header, *own]))

    first = vsplit.run(hospital, source=hospital.root / "first.csv")
    assert {fragment.location for fragment in first.fragments} == set(CLOUDS)
    vsplit.run(hospital, source=hospital.root / "second.csv", append=True, batch="second")
    assert vsplit.verify(hospital, against_source=True).ok

    sample = rows_of(SAMPLE)
    across = "select count(*) as n from covid_tests where result = 'positive' and payor_group = 'commercial'"
    expected = sample.filter((pc.field("result") == "positive") & (pc.field("payor_group") == "commercial"))
    assert vsplit.query(hospital, across).to_pylist() == [{"n": len(expected)}]

    person = sample["subject_id"][0].as_py()
    left = sample.filter(pc.field("subject_id") != person)
    assert vsplit.erase(hospital, {"subject_id": person}).rows_erased == len(sample) - len(left) > 0
    vsplit.join(hospital, hospital.root / "back.csv")
    assert rows_of(hospital.root / "back.csv") == left


@pytest.mark.parametrize("vault", CLOUDS)
def test_of_racing_runs_exactly_one_commits(project, request, vault, monkeypatch):
    project["vault"] = request.getfixturevalue(vault).bucket()
    vsplit.run(project, data=people(100))
    commit, turn, together = Transaction.commit, threading.Lock(), threading.Barrier(3, timeout=60)

    def at_once(*arguments, **options):
        """The runs begin and upload in turn, on top of the same rows, and then all commit together."""
        turn.release()
        together.wait()
        commit(*arguments, **options)

    def race(first):
        assert turn.acquire(timeout=60)
        try:
            vsplit.run(project, data=people(100, first), append=True, batch=str(first))
        except vsplit.UnavailableError:
            return []
        return people(100, first).to_pylist()

    monkeypatch.setattr(Transaction, "commit", at_once)
    with ThreadPoolExecutor(3) as pool:
        (won,) = filter(None, pool.map(race, [100, 200, 300]))
    assert not together.broken
    assert vsplit.join(project).to_pylist() == people(100).to_pylist() + won
    assert vsplit.verify(project).ok


def test_credentials_that_expire_exit_2_only_if_nothing_was_stored(project, fake_gcs):
    last = []  # The credentials expire once a request with this text has been served.

    def answer(request):
        if last == ["expired"]:
            return refusal(401, "Expired")
        if last and last[0].encode() in request.body:
            last[0] = "expired"
        return request.forward()

    with proxy(fake_gcs, answer) as endpoint:
        project["vault"] = fake_gcs.bucket() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people(10))  # It makes the manifests 1 and 2.
        for manifest, error, rows in ((3, vsplit.UsageError, 10), (5, vsplit.UnavailableError, 20)):
            last.append(f"{manifest:012d}.json")
            with pytest.raises(error, match="expired"):
                vsplit.run(project, data=people(10, 10), append=True, batch="second")
            with pytest.raises(vsplit.UsageError, match="expired"):
                vsplit.join(project)
            last.clear()
            assert vsplit.join(project) == people(rows)


def test_the_example_runs_as_the_docs_say(tmp_path):
    azurite_program(), fake_gcs_program()
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    for name, target in {"sample_data": ROOT / "sample_data", "tests": ROOT / "tests", ".venv": sys.prefix}.items():
        (tmp_path / name).symlink_to(target)
    (steps,) = code_blocks(ROOT / "docs" / "clouds.md", "bash")
    done = subprocess.run(["bash", "-ec", steps], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(text in done.stdout for text in ("aws: ", "azure: ", "google: ", "15,524 rows", "OK: "))


def test_a_folder_reaches_its_store_after_it_was_sent_to_an_executor(azurite, fake_gcs):
    config = load_config({"locations": {"a": azurite.bucket(), "b": fake_gcs.bucket()}})
    for name, location in configured_locations(config).items():
        location.store.write("x", b"1")
        assert pickle.loads(pickle.dumps(Folder(name, location.store, "t", "b", (), b""))).store.read("x") == b"1"


def test_a_location_that_has_left_the_config_is_emptied_or_its_secret_is_asked_for(project, azurite, fake_gcs):
    project["locations"] = former = {"a": azurite.bucket(), "b": fake_gcs.bucket()}
    stores = {name: each.store for name, each in configured_locations(load_config(project)).items()}
    vsplit.run(project, data=people())
    project["locations"] = {name: str(project.root / name) for name in "cd"}
    (warning,) = (each for each in vsplit.run(project, data=people()).warnings if each.kind == "former_location")
    assert former["a"]["url"] in warning.message and "put it back" in warning.message
    assert stores["a"].entries("") and not stores["b"].entries("")
    project["locations"]["a"] = former["a"]
    vsplit.erase(project, {"id": 0})
    assert not stores["a"].entries("")
