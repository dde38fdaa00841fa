"""The Spark engine on a real cluster of two executors."""

import base64
import os
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

import vsplit
from tests.datasets import records
from tests.projects import Project, kinds, people
from tests.proxy import proxy, refusal
from vsplit.table.table import Table
from vsplit_connectors.sources import FileSource


def write_files(project, table, count, suffix="parquet"):
    folder, step = project.root / "source", -(-len(table) // count)
    folder.mkdir(exist_ok=True)
    for index in range(count):
        write = pq.write_table if suffix == "parquet" else csv.write_csv
        write(table.slice(index * step, step), folder / f"{index}.{suffix}")
    project["source"] = str(folder)


def route(project, endpoint):
    for store in (*project["locations"].values(), project["vault"]):
        store["endpoint_url"] = endpoint


def is_part(request, store):
    return request.method == "PUT" and request.path.startswith(f"/{store['url'][5:]}/") and "/part-" in request.path


def parts_on(server, project):
    buckets = [store["url"][5:] for store in (*project["locations"].values(), project["vault"])]
    keys = [item["Key"] for b in buckets for item in server.client.list_objects_v2(Bucket=b).get("Contents", ())]
    return [key for key in keys if key.endswith(".parquet")]


def test_tasks_that_fail_once_or_finish_late_leave_a_table_equal_to_its_source(spark_logs, seaweed, project):
    write_files(project.on_s3(seaweed), people(5000), 3, "csv")
    project.update(spare=True, links="implicit")
    vault, failed = project["vault"], {}

    def answer(request):
        if is_part(request, project["locations"]["a"]) and failed.setdefault("refused", request) is request:
            return refusal(403, "AccessDenied")
        if is_part(request, vault) and request.path.endswith("0.parquet"):
            if failed.setdefault("stored", request) is request:  # and yet the task fails
                request.forward()
                return refusal(403, "AccessDenied")
        elif is_part(request, vault) and failed.setdefault("late", request) is request:
            return refusal(403, "AccessDenied")
        return request.forward()

    earlier = spark_logs().count('"Reason":"ExceptionFailure"')
    with proxy(seaweed, answer) as endpoint:
        route(project, endpoint)
        result = vsplit.run(project, engine="spark", memory="1MB")
        assert failed["late"].forward()[0] == 412
        verified = vsplit.verify(project, against_source=True)
        table_key = Table.open(project).dataset.head.table_key
        for key in seaweed.client.list_objects_v2(Bucket=(bucket := project["locations"]["a"]["url"][5:]))["Contents"]:
            seaweed.client.delete_object(Bucket=bucket, Key=key["Key"])
        assert vsplit.join(project) == people(5000)

    assert verified.ok and verified.against_source and "unchecked" not in kinds(verified), verified.problems
    assert result.rows == 5000 and all(len(fragment.files) > 2 for fragment in result.fragments)
    logs = spark_logs()
    assert logs.count('"Reason":"ExceptionFailure"') - earlier == len(failed) == 3
    assert set(re.findall(r'"SparkListenerTaskEnd".*?"Executor ID":"(\w+)"', logs)) == {"0", "1"}
    keys = [table_key.secret, table_key.vault_key(result.batch), *(table_key.link_key(result.batch, i) for i in (0, 1))]
    texts = [text for key in keys for text in (key.hex(), base64.b64encode(key).decode(), repr(key))]
    texts += [(project.root / "key").read_text().strip()[-64:], os.environ["AWS_SECRET_ACCESS_KEY"], "NAME-0", "ZIP-0"]
    assert [text for text in texts if text in logs] == []


def test_a_store_that_keeps_refusing_is_worth_a_retry_and_no_row_is_left_anywhere(spark, spark_home, seaweed, project):
    def kept():
        return {path for kind in ("rdd", "shuffle") for path in (spark_home / "scratch").rglob(f"{kind}_*")}

    write_files(project.on_s3(seaweed), people(3000), 2)
    before, during = kept(), set()

    def answer(request):
        if not is_part(request, project["locations"]["b"]):
            return request.forward()
        during.update(kept() - before)
        return refusal(403, "AccessDenied")

    with proxy(seaweed, answer) as endpoint:
        route(project, endpoint)
        with pytest.raises(vsplit.UnavailableError, match=r"^cannot create s3://.*AccessDenied"):
            vsplit.run(project, engine="spark", memory="1MB")
    assert parts_on(seaweed, project) == []
    assert {path.name.split("_")[0] for path in during} == {"rdd", "shuffle"} and not during & kept()


def test_a_dataframe_keeps_its_names_types_and_order(spark, tmp_path):
    table = pa.table(
        {
            "id": range(40),
            "ID": [f"other {i}" for i in range(40)],
            "a.b `c`": [None if i % 3 else float("nan") for i in range(40)],
            "seen": pa.array([datetime(2026, 1, 1 + i % 28, tzinfo=UTC) for i in range(40)]),
            "born": [date(1900 + i, 2, 3) for i in range(40)],
            "paid": [Decimal(i) / 4 for i in range(40)],
            "codes": [[{"code": str(i)}] * (i % 3) for i in range(40)],
            "tags": pa.array([[("k", i)] for i in range(40)], pa.map_(pa.string(), pa.int64())),
            "typed": ["?" if i % 2 else f"0{i % 9 + 1}/02/2020" for i in range(40)],
            "unwanted": range(40),
        }
    )
    policy = {"encrypt": ["id"], "forbidden": [["ID", "born"]], "drop": ["unwanted"], "other_columns": "anywhere"}
    project, frame = Project(tmp_path, policy), spark.createDataFrame(table)
    project["source"] = {"url": "unread.csv", "null_values": ["?"], "types": {"typed": "date:%d/%m/%Y"}}

    assert vsplit.run(project, data=frame).rows == 40
    assert vsplit.verify(project, data=frame.toArrow()).problems == []
    joined = vsplit.join(project)
    assert joined["typed"][:2].to_pylist() == [date(2020, 2, 1), None]
    assert joined.drop_columns("typed").schema == frame.toArrow().drop_columns(["typed", "unwanted"]).schema


def test_both_engines_know_a_batch_that_the_other_appended(spark, project):
    vsplit.run(project, data=people(200), append=True, batch="first")
    write_files(project, people(200), 2)
    assert vsplit.run(project, engine="spark", append=True, batch="first").rows == 0

    frame = spark.createDataFrame(people(300, first=200))
    assert vsplit.run(project, data=frame, append=True, batch="second").rows == 300
    assert vsplit.run(project, data=people(300, first=200), append=True, batch="second").rows == 0
    assert vsplit.verify(project, data=people(500)).problems == []


def test_an_append_adds_lacks_and_widens_columns_and_leaves_flagged_rows_out(spark, project):
    vsplit.run(project, data=people(200))
    project.update(delete_flag="deleted", anywhere=["ward"])
    rows = [
        row | {"age": row["age"] + 0.5, "ward": f"WARD-{row['id'] % 4}", "deleted": row["id"] % 10 == 0}
        for row in people(200, first=200).drop_columns("illness").to_pylist()
    ]
    write_files(project, pa.Table.from_pylist(rows), 2, "csv")

    result = vsplit.run(project, engine="spark", write="append", batch="second")
    assert result.inserted == 180 and {"missing_column", "delete_flag", "format"} <= set(kinds(result))

    # The retry comes after another batch has changed the schema again.
    project["anywhere"].append("bed")
    last = people(100, first=400).append_column("bed", pa.array(range(100)))
    vsplit.run(project, data=last, write="append", batch="third")
    assert vsplit.run(project, engine="spark", write="append", batch="second").batch is None

    kept = [row for row in rows if not row.pop("deleted")]
    nulls = dict.fromkeys(["illness", "ward", "bed"])
    expected = [nulls | row for row in (*people(200).to_pylist(), *kept, *last.to_pylist())]
    assert vsplit.join(project).to_pylist() == expected
    assert vsplit.verify(project).problems == []


def test_a_dataframe_is_merged_through_the_driver(spark, project):
    project.update(primary_key=["id"], delete_flag="deleted")
    vsplit.run(project, data=people(200))
    night = people(30, first=190).to_pylist()
    night[0]["age"] = night[1]["age"] = 99
    flags = pa.array([row["id"] == 199 for row in night])
    frame = spark.createDataFrame(pa.Table.from_pylist(night).append_column("deleted", flags))

    result = vsplit.run(project, data=frame, write="merge", batch="night")

    assert (result.inserted, result.updated, result.deleted, result.unchanged) == (20, 2, 1, 7)
    assert "spark" in kinds(result)
    expected = people(190).to_pylist() + [row for row in night if row["id"] != 199]
    assert vsplit.join(project).sort_by("id").to_pylist() == expected
    assert vsplit.verify(project).problems == []


def test_a_dataframe_needs_no_method_that_spark_3_5_lacks(spark, project, monkeypatch):
    frame = spark.createDataFrame(people(50))
    for kind in type(frame).__mro__:
        for name in {"toArrow", "__arrow_c_stream__"} & set(vars(kind)):
            monkeypatch.delattr(kind, name)
    vsplit.run(project, data=frame)
    assert vsplit.join(project).to_pylist() == people(50).to_pylist()
    assert vsplit.verify(project, data=frame).problems == []


def test_categories_keep_their_order(spark, project):
    scale = pa.DictionaryArray.from_arrays(pa.array([2, 0] * 100, pa.int8()), ["low", "mid", "high"], ordered=True)
    write_files(project, people(200).set_column(5, "illness", scale), 2)
    vsplit.run(project)
    expected, (local,) = vsplit.join(project), Table.open(project).contents.batches

    vsplit.run(project, engine="spark")
    assert Table.open(project).contents.batches[0].checksum == local.checksum
    assert vsplit.join(project).equals(expected)
    assert vsplit.join(project)["illness"].chunk(0).dictionary == expected["illness"].chunk(0).dictionary


def test_an_empty_dataframe_makes_an_empty_table(spark, project):
    vsplit.run(project, data=spark.createDataFrame(people(5)).limit(0))
    assert vsplit.verify(project, data=people(0)).problems == []


def test_a_bad_cell_stops_the_run_before_anything_is_sent_and_is_quoted_nowhere(spark, spark_logs, project):
    vsplit.run(project, data=people(200))
    before = [project.files(store) for store in ("a", "b", "vault")]
    write_files(project, people(200).set_column(2, "age", pa.array(["1"] * 199 + ["PRIVATE-CELL"])), 2, "csv")
    project["source"] = {"url": project["source"], "types": {"age": "int"}}  # The executors then find the cell.

    with pytest.raises(vsplit.UsageError, match=r"1\.csv, line 101, column 'age'") as caught:
        vsplit.run(project, engine="spark", append=True, batch="bad")

    assert "line 101, column 'age'" in spark_logs()
    assert "PRIVATE-CELL" not in str(caught.value) + spark_logs()
    assert [project.files(store) for store in ("a", "b", "vault")] == before


def test_speculation_is_refused_if_the_vault_lacks_put_if_absent(spark, project, monkeypatch):
    monkeypatch.setattr(spark.sparkContext, "getConf", lambda: {"spark.speculation": "true"})
    project.with_source(people())["vault"] = {"url": project["vault"], "single_writer": True}
    with pytest.raises(vsplit.UsageError, match="speculative"):
        vsplit.run(project, engine="spark")


def test_what_spark_says_of_a_broken_dataframe_is_not_passed_on(spark, project):
    frame = spark.createDataFrame(people(10, first=900_000)).selectExpr("*", "cast(sex as int) as broken")
    with pytest.raises(vsplit.UsageError, match="CAST_INVALID_INPUT") as caught:
        vsplit.run(project | {"anywhere": ["broken"]}, data=frame)
    assert "SEX-" not in str(caught.value)


class TestADataFrameThatChangesWithEachReading:
    @pytest.fixture
    def frame(self, spark):
        drawn = spark.range(0, 400, numPartitions=2).selectExpr("reflect('java.util.UUID', 'randomUUID') as one")
        return drawn.selectExpr("one", "one as two", "one as three")

    @pytest.fixture
    def project(self, tmp_path, seaweed):
        return Project(tmp_path, {"encrypt": ["three"], "forbidden": [["one", "two"]]}).on_s3(seaweed)

    @pytest.fixture
    def losing_blocks(self, spark, seaweed, project):
        """The manifest that begins a run is written between the two passes."""
        lost = []

        def answer(request):
            if request.method == "PUT" and "/manifests/" in request.path:
                lost.extend(rdd.unpersist(True) for rdd in spark.sparkContext._jsc.getPersistentRDDs().values())
            return request.forward()

        with proxy(seaweed, answer) as endpoint:
            route(project, endpoint)
            yield
        assert lost

    def test_is_read_once(self, frame, project):
        vsplit.run(project, data=frame)
        table = vsplit.join(project)
        assert table["one"] == table["two"] == table["three"] and len(table["one"].unique()) == 400

    def test_is_refused_if_spark_must_read_it_again(self, frame, project, seaweed, losing_blocks):
        with pytest.raises(vsplit.UnavailableError, match="were not the same"):
            vsplit.run(project, data=frame)
        assert parts_on(seaweed, project) == []

    def test_unlike_one_that_stays_the_same(self, spark, project, losing_blocks):
        frame = spark.range(0, 400, numPartitions=2).selectExpr("id as one", "nullif(id % 3, 0) as two", "id as three")
        vsplit.run(project, data=frame)
        assert vsplit.verify(project, data=frame.toArrow()).problems == []


def test_a_file_that_changes_between_the_passes_leaves_the_table_as_it_was(spark, project, monkeypatch):
    write_files(project, people(), 2, "csv")
    vsplit.run(project)
    settle = FileSource.settle

    def settle_and_shorten(self, *arguments):
        csv.write_csv(people(50), project.root / "source" / "0.csv")
        return settle(self, *arguments)

    monkeypatch.setattr(FileSource, "settle", settle_and_shorten)
    with pytest.raises(vsplit.UnavailableError, match=r"0\.csv changed while it was read"):
        vsplit.run(project, engine="spark")
    assert vsplit.status(project).rows == 200


def test_a_null_struct_with_a_required_field(spark, project):
    frame = spark.sql("select id, if(id = 1, null, named_struct('lo', id, 'unit', 'mg')) as dose from range(3)")
    config = Project(project.root, {"other_columns": "anywhere"})
    vsplit.run(config, data=frame)
    assert vsplit.join(config)["dose"].to_pylist() == [{"lo": 0, "unit": "mg"}, None, {"lo": 2, "unit": "mg"}]


def test_executors_make_the_pseudonyms_that_the_local_engine_does(spark, ehr):
    for keys in ehr["tables"].values():
        del keys["primary_key"]
    tables = records()
    ehr.with_sources(tables)
    vsplit.run(ehr, table="patients")
    assert "spark" not in kinds(vsplit.run(ehr, table=["visits", "diagnoses"], engine="spark"))
    held = ehr.held("a")
    assert set(held["visits"]["patient_pseudonym"]) == set(held["patients"]["id_pseudonym"])
    assert set(held["visits"]["id_pseudonym"]) == set(held["diagnoses"]["visit_pseudonym"])
    assert vsplit.join(ehr) == tables and vsplit.verify(ehr).ok


def test_stored_rows_are_rewritten_and_joined_on_the_executors(spark, spark_home, project, monkeypatch):
    def kept():
        return {path for kind in ("rdd", "shuffle") for path in (spark_home / "scratch").rglob(f"{kind}_*")}

    project.update(links="implicit", spare=True, primary_key=["id"], hold_back={"rows": 1000})
    vsplit.run(project, data=people(1500))
    night = people(20, first=1490).set_column(2, "age", pa.array([0.5] * 20))
    assert not vsplit.run(project, data=night, write="merge", batch="night").published
    project.parts("a")[0].write_bytes(b"damaged")
    before = kept()

    with monkeypatch.context() as patch:
        patch.setattr("vsplit.engine.copies.CopyReader.load", None)  # Only the executors can read a part now.
        assert "fallback" in kinds(vsplit.compact(project, engine="spark"))
        assert kept() <= before
        frame = vsplit.join(project, engine="spark")

    assert frame.toArrow().to_pylist() == people(1490).to_pylist() + night.to_pylist()
    assert vsplit.verify(project).problems == []


def test_a_joined_dataframe_has_the_types_that_spark_knows(spark, tmp_path):
    moment = datetime(2026, 1, 2, 3, 4, 5, 6, UTC)
    columns = {
        "a.b `c`": (pa.array([2**64 - 1, None], pa.uint64()), Decimal(2**64 - 1)),
        "A.B `C`": (pa.array([255, None], pa.uint8()), 255),
        "zoned": (pa.array([moment, None], pa.timestamp("ns", "Europe/Paris")), moment),
        "naive": (pa.array([datetime(2026, 1, 2), None], pa.timestamp("s")), datetime(2026, 1, 2)),
        "clock": (pa.array([3600, None], pa.time32("s")), "01:00:00.000"),
        "long": (pa.array([Decimal(10**40), None], pa.decimal256(50, 0)), str(10**40)),
        "kind": (pa.array(["x", None]).dictionary_encode(), "x"),
        "uuid": (pa.array([bytes(16), None], pa.uuid()), bytes(16)),
        "codes": (pa.array([[{"n": 1}], None], pa.large_list(pa.struct({"n": pa.uint32()}))), [{"n": 1}]),
        "tags": (pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.uint16())), [("k", 1)]),
        "nothing": (pa.nulls(2), None),
    }
    table = pa.table({name: array for name, (array, _) in columns.items()} | {"fine": pa.array([1, 2], "duration[ns]")})
    project = Project(tmp_path, {"tables": {"t": {"other_columns": "anywhere"}}})
    project["dataset"] = project.pop("table")
    vsplit.run(project, data={"t": table})

    rows = vsplit.join(project, table="t", columns=list(columns), engine="spark").toArrow().to_pylist()
    assert rows == [{name: value for name, (_, value) in columns.items()}, dict.fromkeys(columns)]
    with pytest.raises(vsplit.UsageError, match="'fine' has a value that Spark cannot hold"):
        vsplit.join(project, engine="spark")
