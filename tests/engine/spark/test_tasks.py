"""What runs on an executor, and what is refused before Spark starts. None of it needs a JVM."""

import hashlib
import pickle
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

import pyarrow as pa
import pytest

import vsplit
from tests.projects import people
from tests.proxy import proxy, refusal
from vsplit.crypto.table_key import TableKey
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.intake import Intake
from vsplit.engine.spark.blocks import Packer
from vsplit.engine.spark.ranges import Shuffle
from vsplit.format.schema import TableSchema
from vsplit_connectors.stores import StoreOptions, open_store

BATCH = "0" * 32
KEY = TableKey()
BUDGET = Budget(1_000_000)


class Job:
    """Both passes over a table, with a dict for Spark's shuffle."""

    def __init__(self, root, table, partitions=2):
        def folder(location, columns, key):
            return Folder(location, open_store(str(root / (location or "vault"))), "t", BATCH, columns, key)

        fragments = folder("a", ("age", "sex"), KEY.link_key(BATCH, 0)), folder("b", ("zip",), KEY.link_key(BATCH, 1))
        folders = BatchFolders(fragments, folder(None, ("name",), KEY.vault_key(BATCH)), folder(None, (), b""))
        intake = Intake(TableSchema(table.schema), {name: name for name in table.column_names})
        step, packer = len(table) // partitions, Packer(intake, BUDGET)
        firsts = range(0, len(table), step)
        packed = [list(packer.pack(table.slice(first, step).to_batches())) for first in firsts]
        tallies = [items[-1] for items in packed]
        shuffle = Shuffle.of(TableSchema(table.schema).stored, folders, tallies, BUDGET)
        self.root, self.sent, self.shares = root, pickle.dumps(shuffle), defaultdict(list)
        self.shuffle = pickle.loads(self.sent)
        for partition, items in enumerate(packed):
            for reducer, share in self.shuffle.distribute(partition, items):
                self.shares[reducer].append((reducer, share))

    def write(self, reducer):
        (record,) = self.shuffle.write(reducer, self.shares[reducer])
        return record

    def files(self, store):
        return sorted((self.root / store).rglob("*.parquet"))


def test_a_fragments_bytes_owe_nothing_to_other_columns_or_to_the_partitions(tmp_path):
    table = people(6000)
    longer = table.set_column(4, "zip", pa.array(["x" * (i // 20) for i in range(6000)]))
    jobs = Job(tmp_path / "one", table, 2), Job(tmp_path / "other", longer, 5)
    for job in jobs:
        for reducer in range(job.shuffle.reducers):
            job.write(reducer)

    one, other = ([file.read_bytes() for file in job.files("a")] for job in jobs)
    assert one == other and len(one) > 2
    assert len(jobs[0].files("b")) < len(jobs[1].files("b"))


@pytest.mark.parametrize("partitions", [1, 2, 3, 5, 12, 60])
def test_the_checksum_is_that_of_one_machine_wherever_the_partitions_end(tmp_path, monkeypatch, partitions):
    for module in ("checksum", "spark.seams"):
        monkeypatch.setattr(f"vsplit.engine.{module}.CHUNK_ROWS", 100 if partitions % 2 else 70)
    table = people(600).set_column(4, "zip", pa.array([None if i % 7 else f"{i}" * 200 for i in range(600)]))
    job, whole = Job(tmp_path, table, partitions), Checksum(table.num_columns)
    whole.add(table.to_batches()[0])
    seams = job.shuffle.seams
    assert seams.checksum(list(map(job.write, seams.reducers)), table.num_columns) == whole.value()


def test_executors_are_sent_derived_keys_only(tmp_path):
    sent = Job(tmp_path, people()).sent
    assert KEY.link_key(BATCH, 0) in sent and KEY.secret not in sent


def test_an_attempt_whose_input_breaks_off_stores_nothing(tmp_path):
    job = Job(tmp_path, people())
    for count in range(len(job.shares[0])):
        with pytest.raises(vsplit.UnavailableError):
            list(job.shuffle.write(0, job.shares[0][:count]))
    assert not job.files("a")


def test_a_second_attempt_reports_the_encrypted_file_that_the_first_stored(tmp_path):
    job = Job(tmp_path, people())
    first, second = job.write(2), job.write(2)
    (path,) = job.files("vault")
    assert first == second and second.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize(("reducer", "store"), [(0, "a"), (2, "vault")])
@pytest.mark.parametrize("fault", ["damaged", "other rows"])
def test_a_second_attempt_does_not_vouch_for_a_wrong_file(tmp_path, reducer, store, fault):
    Job(tmp_path, people(first=1 if fault == "other rows" else 0)).write(reducer)
    job = Job(tmp_path, people())
    if fault == "damaged":
        data = bytearray(job.files(store)[0].read_bytes())
        data[100] ^= 1
        job.files(store)[0].write_bytes(data)
    with pytest.raises(vsplit.IntegrityError):
        job.write(reducer)


def test_a_store_with_no_put_if_absent_is_written_to_all_the_same(tmp_path, seaweed):
    def answer(request):
        return refusal(501, "NotImplemented") if "if-none-match" in request.headers else request.forward()

    job = Job(tmp_path, people())
    with proxy(seaweed, answer) as endpoint:
        target, store = job.shuffle.targets[0], open_store(seaweed.bucket()["url"], StoreOptions(endpoint_url=endpoint))
        job.shuffle = replace(job.shuffle, targets=[replace(target, folder=replace(target.folder, store=store))])
        assert job.write(0).sha256 == hashlib.sha256(store.read(target.folder.store_key(0))).hexdigest()


def test_a_librarys_error_leaves_a_task_without_its_words(pyspark_folder):
    from vsplit.engine.spark.jobs import TaskFailed, explained, guarded

    task = guarded(map, int)
    with pytest.raises(TaskFailed) as raised:
        list(guarded(iter)(task(["PRIVATE" + "-CELL"])))
    assert "PRIVATE-CELL" not in str(raised.value) and raised.value.__context__ is None
    with pytest.raises(vsplit.InternalError, match="ValueError"), explained():
        raise raised.value


def test_what_spark_cannot_read_is_refused(pyspark_folder, project):
    with pytest.raises(vsplit.UsageError, match=r"pyspark\.sql DataFrame"):
        vsplit.run(project, data=people(), engine="spark")
    with pytest.raises(vsplit.UsageError, match="reads files"):
        vsplit.run(project | {"source": {"url": "sqlite:///absent.db", "table": "t"}}, engine="spark")


@pytest.mark.parametrize("cluster", ["Spark Connect", "no context", "barred methods"])
def test_a_cluster_without_rdds_is_refused_for_good_and_the_mode_is_named(
    pyspark_folder, project, monkeypatch, cluster
):
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkAttributeError
    from pyspark.sql import SparkSession

    def refuse(session):
        if cluster == "no context":
            raise PySparkAttributeError(None, "JVM_ATTRIBUTE_NOT_SUPPORTED", {"attr_name": "sparkContext"})
        raise Py4JError("py4j.security.Py4JSecurityException: Method emptyRDD() is not whitelisted")

    connect = type("SparkSession", (), {"__module__": "pyspark.sql.connect.session"})
    session = object.__new__(connect if cluster == "Spark Connect" else SparkSession)
    monkeypatch.setattr(SparkSession, "sparkContext", property(refuse))
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: session)
    with pytest.raises(vsplit.UsageError, match=r"Spark Connect.*dedicated access mode"):
        vsplit.run(project.with_source(people()), engine="spark")
    assert not project.files("vault")


def test_a_dataframe_of_spark_connect_3_5_is_refused_likewise(pyspark_folder, project, monkeypatch):
    kind = type("DataFrame", (), {"__module__": "pyspark.sql.connect.dataframe", "isStreaming": False})
    monkeypatch.setitem(sys.modules, kind.__module__, SimpleNamespace(DataFrame=kind))
    with pytest.raises(vsplit.UsageError, match="Spark Connect"):
        vsplit.run(project, data=kind())


def test_the_lasting_faults_of_spark_3_5_are_not_worth_a_retry(pyspark_folder, monkeypatch):
    from pyspark.errors import PySparkException

    from vsplit.engine.spark.jobs import explained

    monkeypatch.delattr(PySparkException, "getCondition", raising=False)  # Spark 3.5 has only `getErrorClass`.
    monkeypatch.setattr(PySparkException, "__str__", Exception.__str__)
    monkeypatch.setattr(PySparkException, "getErrorClass", lambda error: "DIVIDE_BY_ZERO")
    errors = {
        "DIVIDE_BY_ZERO": PySparkException("PRIVATE-CELL"),
        "CAST_INVALID_INPUT": Exception(
            "org.apache.spark.SparkNumberFormatException: [CAST_INVALID_INPUT] PRIVATE-CELL"
        ),
        "Spark 3.5 or later": AttributeError("PRIVATE-CELL"),
        "Install setuptools": ModuleNotFoundError(name="distutils"),
    }
    for message, error in errors.items():
        with pytest.raises(vsplit.UsageError, match=message) as caught, explained():
            raise error
        assert "PRIVATE-CELL" not in str(caught.value)


def test_without_pyspark_the_error_names_the_install_command(project):
    code = "import sys; sys.modules['pyspark'] = None; from vsplit.cli import main; main()"
    command = [sys.executable, "-c", code, "run", project.with_source(people()).save(), "--engine", "spark"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "pip install 'vsplit[spark]'" in done.stderr
