"""Reading and rewriting stored rows with the Spark engine, on a stand-in for the cluster."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

import vsplit
from tests.datasets import records
from tests.engine.spark.stand_in import Cluster
from tests.projects import contents_of, kinds, people
from vsplit.engine.orders import LinkOrder
from vsplit.engine.spark.ranks import Ranking
from vsplit.table.table import Table
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore

ON_SPARK = {"engine": "spark", "memory": "1MB"}


@pytest.fixture
def cluster(pyspark_folder, monkeypatch):
    return Cluster(monkeypatch)


@pytest.fixture(params=["stored", "implicit"])
def stored(project, request):
    """It has two batches, the first with several parts in each fragment."""
    project["links"] = request.param
    vsplit.run(project, data=people(4000), memory="1MB")
    vsplit.run(project, data=people(300, first=4000), append=True, batch="second")
    return project


def checksums(project):
    return [batch.checksum for batch in Table.open(project).contents.batches]


def test_each_part_is_dealt_the_records_that_sort_into_it():
    key, runs, parts = bytes(range(32)), [(3, 9000), (20_000, 11_000)], [7000, 0, 12_999, 1]
    numbers = [number for first, count in runs for number in range(first, first + count)]
    aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    expected = sorted(numbers, key=lambda number: aes.update(number.to_bytes(8) + bytes(8)))
    ranking = Ranking(LinkOrder(key), runs, parts)
    dealt = list(zip(*(ranking.deal(start, 5000) for start in range(0, 20_000, 5000)), strict=True))

    assert np.concatenate([ranking.numbers(*each) for each in enumerate(dealt)]).tolist() == expected
    assert sum(len(each.numbers) for each in dealt[0]) < 9000
    with pytest.raises(vsplit.UnavailableError):
        ranking.numbers(0, dealt[0][1:])


@pytest.mark.parametrize("links", ["stored", "implicit"])
def test_compact_converts_links_and_no_row_or_table_key_changes_sides(stored, cluster, tmp_path, links):
    stored["links"] = links
    vsplit.compact(stored, **ON_SPARK)

    assert not cluster.read_on_driver and not cluster.shuffles
    assert not any(cell in data for data in cluster.results for cell in (b"NAME-", b"ZIP-", b"SEX-"))
    table = Table.open(stored)
    assert not any(table.dataset.head.table_key.secret in data for data in cluster.sent)
    assert [batch.links for batch in table.contents.batches] == [links]
    assert vsplit.join(stored) == people(4300) and vsplit.verify(stored).ok
    written = checksums(stored)
    vsplit.run(stored, data=people(4300))
    assert written == checksums(stored)


def test_erase_finds_and_rewrites_on_the_executors(stored, cluster):
    receipt = vsplit.erase(stored, {"zip": ["ZIP-00007", "ZIP-00399", "zip-00401", "none"]}, **ON_SPARK)

    assert (receipt.rows_erased, receipt.not_found, receipt.near_matches, receipt.batches_rewritten) == (20, 2, 10, 1)
    assert not cluster.read_on_driver and not cluster.shuffles
    assert not any(cell in data for data in cluster.results for cell in (b"NAME-", b"ZIP-00008"))
    assert vsplit.join(stored).to_pylist() == [
        row for row in people(4300).to_pylist() if row["id"] // 10 not in (7, 399)
    ]
    assert vsplit.verify(stored).ok


def test_long_tasks_with_keys_or_erased_values_go_by_broadcasts_that_are_destroyed(project, cluster, monkeypatch):
    monkeypatch.setattr("vsplit.engine.spark.jobs._LONG_TASK", 0)
    project["links"] = "implicit"
    vsplit.run(project, data=people())
    before = Table.open(project)
    assert vsplit.erase(project, {"name": "NAME-000007"}, **ON_SPARK).rows_erased == 1

    tables = before, Table.open(project)
    keys = [folder.cipher_key for table in tables for folder in table.folders(table.contents.batches[0]).in_use]
    assert not any(secret in data for data in cluster.sent for secret in (b"NAME-000007", *keys))
    assert not cluster.broadcasts and vsplit.join(project) == pa.concat_tables([people(7), people(192, first=8)])


def test_a_merge_brings_the_driver_only_the_keys_and_the_rows_that_they_match(stored, cluster):
    night = people(20, first=3990).set_column(2, "age", pa.array([99] * 20))
    stored.with_source(night)["primary_key"] = ["id"]
    result = vsplit.run(stored, write="merge", batch="night", **ON_SPARK)

    assert (result.inserted, result.updated) == (0, 20) and cluster.read_on_driver == {"id"}
    results = b"".join(cluster.results)
    assert b"NAME-003990" in results and b"NAME-003989" not in results
    assert vsplit.join(stored) == pa.concat_tables([people(3990), people(290, first=4010), night])


def test_a_merge_brings_the_driver_each_matched_row_once_and_no_value_of_another(project, cluster):
    names = [f"NAME-{i:06d}" + " no findings" * 40 for i in range(600)]
    rows = people(600).set_column(1, "name", pa.array(names))
    project["primary_key"] = ["id"]
    vsplit.run(project, data=rows)

    assert vsplit.run(project.with_source(rows), write="merge", batch="all", **ON_SPARK).unchanged == 600
    assert b"".join(cluster.results).count(b"NAME-") == 600
    cluster.results.clear()
    assert vsplit.run(project.with_source(rows[:10:3]), write="merge", batch="few", **ON_SPARK).unchanged == 4
    assert b"SEX-0" in (results := b"".join(cluster.results)) and b"SEX-1" not in results


def test_publish_applies_the_waiting_changes(project, cluster):
    project.update(primary_key=["id"], hold_back={"rows": 1000}, links="implicit")
    vsplit.run(project, data=people(2000))
    night = people(20, first=1990).set_column(2, "age", pa.array([0.5] * 20))
    assert not vsplit.run(project, data=night, write="merge", batch="night").published
    expected = vsplit.join(project)
    cluster.read_on_driver.clear()

    assert vsplit.publish(project, **ON_SPARK).published
    assert not cluster.read_on_driver and len(project.fragment("a")) == 2010
    assert vsplit.join(project) == expected and vsplit.verify(project).ok
    assert "id" in Table.open(project).contents.widenable


def test_an_erasure_follows_references_and_keeps_the_pseudonyms(ehr, cluster):
    vsplit.run(ehr, data=records())
    receipt = vsplit.erase(ehr, {"patients.name": "NAME-00005"}, **ON_SPARK)
    held = ehr.held("a")
    assert receipt.tables == {"patients": 1, "visits": 3, "diagnoses": 6} and vsplit.verify(ehr).ok
    assert set(held["visits"]["patient_pseudonym"]) == set(held["patients"]["id_pseudonym"])
    assert cluster.read_on_driver <= {"id", "patient", "visit"}


def test_a_damaged_part_stops_the_command_and_changes_nothing(stored, cluster):
    before, part = checksums(stored), stored.parts("a")[1]
    part.write_bytes(part.read_bytes().replace(b"PAR1", b"PAR2", 1))
    files = contents_of(stored.root / "a", stored.root / "b")
    with pytest.raises(vsplit.IntegrityError, match=f"{part.name} does not match its digest"):
        vsplit.compact(stored, **ON_SPARK)
    assert checksums(stored) == before and not cluster.shuffles
    assert {path for path in files if path.suffix == ".parquet"} == {*stored.parts("a"), *stored.parts("b")}


@pytest.mark.parametrize("links", ["stored", "implicit"])
def test_the_spare_fills_the_gaps_and_its_key_is_sent_only_then(project, cluster, links):
    project.update(spare=True, links=links)
    batch = vsplit.run(project, data=people(4000), memory="1MB").batch
    spare_key = Table.open(project).dataset.head.table_key.spare_key(batch)
    vsplit.erase(project, {"age": 3}, dry_run=True, **ON_SPARK)
    assert cluster.sent and not any(spare_key in data for data in cluster.sent)

    parts = project.parts("vault")
    for part in (parts[0], project.parts("a")[1]):
        part.write_bytes(part.read_bytes()[::-1])
    result = vsplit.compact(project, **ON_SPARK)
    assert kinds(result).count("fallback") == 2
    assert vsplit.join(project) == people(4000) and vsplit.verify(project).ok


@pytest.mark.parametrize("spare", [True, False])
def test_a_location_that_is_down_is_read_from_the_spare_and_does_not_stop_a_replace(
    project, cluster, monkeypatch, spare
):
    project["spare"] = spare
    vsplit.run(project, data=people(900))
    read, lost = LocalStore.read, {path.parent.name for path in project.parts("a")}

    def refusing(store, key):
        if store.url.endswith("/a") and not lost.isdisjoint(key.split("/")):
            raise StoreError("a does not answer.")
        return read(store, key)

    monkeypatch.setattr(LocalStore, "read", refusing)
    if spare:
        receipt = vsplit.erase(project, {"age": 3}, dry_run=True, **ON_SPARK)
        assert receipt.rows_erased == 10 and "fallback" in kinds(receipt)
    else:
        with pytest.raises(vsplit.UnavailableError, match="a does not answer"):
            vsplit.erase(project, {"age": 3}, dry_run=True, **ON_SPARK)
    assert vsplit.run(project.with_source(people(800)), **ON_SPARK).rows == 800


def test_a_bad_delete_flag_is_reported_with_its_file(project, cluster):
    (folder := project.root / "source").mkdir()
    for name, flag in (("first", "no"), ("second", "perhaps")):
        pq.write_table(people(1).append_column("gone", [[flag]]), folder / f"{name}.parquet")
    with pytest.raises(vsplit.UsageError, match=r"second\.parquet: the `delete_flag` column 'gone'"):
        vsplit.run(project | {"source": str(folder), "delete_flag": "gone"}, **ON_SPARK)


def test_an_emptied_table_is_rewritten(project, cluster):
    vsplit.run(project, data=people(1))
    assert vsplit.erase(project, {"id": 0}, **ON_SPARK).total_rows == 0
    vsplit.compact(project, **ON_SPARK)
    assert vsplit.join(project) == people(0) and vsplit.verify(project).ok


@pytest.mark.parametrize("verb", ["compact", "publish", "erase"])
def test_the_command_line_takes_the_engine(project, cluster, cli, verb):
    project["hold_back"] = {"rows": 150}
    vsplit.run(project, data=people())
    vsplit.run(project, data=people(5, first=200), append=True, batch="second")
    assert cli(verb, project.save(), "--engine", "spark", *["--where", "id=3"] * (verb == "erase")).code == 0
    assert cluster.read_in_tasks >= set(people().column_names)


def test_a_wrong_engine_or_an_output_file_is_refused(project):
    with pytest.raises(vsplit.UsageError, match="`local` or `spark`"):
        vsplit.compact(project, engine="sprak")
    with pytest.raises(vsplit.UsageError, match="returns a DataFrame"):
        vsplit.join(project, project.root / "out.parquet", engine="spark")
