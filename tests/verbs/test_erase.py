import datetime
import json

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import vsplit
from tests.projects import Project, people
from tests.proxy import proxy
from vsplit.table.table import Table
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people())
    vsplit.run(project, data=people(100, 200), append=True, batch="2")
    return project


def without(*ids, count=300):
    return people(count).filter(~pc.field("id").isin(ids))


def test_rewrites_only_the_batches_that_hold_the_person(stored):
    first, second = (batch.name for batch in vsplit.status(stored).batches)
    receipt = vsplit.erase(stored, ["id=250"])
    assert (receipt.rows_erased, receipt.total_rows, receipt.batches_rewritten) == (1, 299, 1)
    assert list(stored.root.rglob(first)) and not list(stored.root.rglob(second))
    assert vsplit.verify(stored, data=without(250)).ok


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        (["id=1", "id=250"], [1, 250]),
        ({"id": [1, 250]}, [1, 250]),
        ("Name=NAME-000007", [7]),
        (["zip=ZIP-00001", "sex=SEX-0"], [12, 15, 18]),
        ({"zip": "ZIP-00000", "visits": "1.5"}, [3, 7]),
        (["name=x' OR '1'='1"], []),
    ],
    ids=range(6),
)
def test_values_of_one_column_are_alternatives_and_columns_must_all_match(stored, where, ids):
    assert vsplit.erase(stored, where).rows_erased == len(ids)
    assert vsplit.join(stored) == (without(*ids) if ids else people(300))


@pytest.mark.parametrize(
    "data",
    [
        b"id\n1\n250\n",
        b"\xef\xbb\xbfID\r\n1\r\n\r\n250",
        b"id=1\nname=NAME-000250\n",
        "id=1\r\nid=250\r\n".encode("utf-16"),
        b"id;sex\n1;SEX-1\n250;SEX-1\n2;SEX-1\n",
    ],
    ids=range(5),
)
@pytest.mark.parametrize("name", ["people.csv", "people.txt"])
def test_takes_many_from_a_file(stored, data, name):
    (stored.root / name).write_bytes(data)
    assert vsplit.erase(stored, from_file=stored.root / name).rows_erased == 2
    assert vsplit.join(stored) == without(1, 250)


@pytest.mark.parametrize("data", [b"Alice\nBob\n", b"id\nAlice\n", b"id=1\nAlice\n", b"name,illness\nAlice,\n"])
def test_a_doubtful_file_erases_nobody_and_is_not_quoted(stored, data):
    (stored.root / "people.csv").write_bytes(data)
    with pytest.raises(vsplit.UsageError) as error:
        vsplit.erase(stored, from_file=stored.root / "people.csv")
    assert "Alice" not in str(error.value) and vsplit.status(stored).rows == 300


@pytest.mark.parametrize(
    "where", [["id=Alice"], ["Alice"], ["Alice=id"], ["name="], {"id": None}, {"id": 1.5}, {"id": []}, []], ids=str
)
def test_a_doubtful_condition_erases_nobody_and_is_not_quoted(stored, where):
    with pytest.raises(vsplit.UsageError) as error:
        vsplit.erase(stored, where)
    assert "Alice" not in str(error.value) and vsplit.status(stored).rows == 300


def test_values_take_the_columns_type(tmp_path):
    project = Project(tmp_path, {"other_columns": "anywhere"})
    days = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
    vsplit.run(project, data=pa.table({"born": days, "a=b": ["x=y", "x", "y"], "code": ["007", "7", "07"]}))
    counts = [
        vsplit.erase(project, where, dry_run=True).rows_erased for where in ("born=2020-01-02", "a=b=x=y", "code=7")
    ]
    assert counts == [1, 1, 1]


def test_counts_the_people_whom_it_could_not_find(stored, caplog):
    (stored.root / "people.csv").write_text("name,visits\nNAME-000001,0.50\nNAME-000002 ,1\nNAME-000250,1e0\n")
    receipt = vsplit.erase(stored, ["id=3", "id=999"], from_file=stored.root / "people.csv")
    assert (receipt.rows_erased, receipt.not_found) == (3, 2) and "2 of the given values match no row" in caplog.text
    assert vsplit.join(stored) == without(1, 3, 250)


def test_a_dry_run_changes_nothing(stored):
    before = stored.files(".")
    assert vsplit.erase(stored, {"sex": "SEX-0"}, dry_run=True).rows_erased == 100
    assert stored.files(".") == before


def test_neither_receipt_nor_history_holds_the_value(stored):
    receipt = vsplit.erase(stored, {"name": "NAME-000007"})
    assert "000007" not in json.dumps([receipt.to_dict(), vsplit.status(stored).to_dict()])


def test_erasing_everyone_leaves_an_empty_table(stored):
    assert vsplit.erase(stored, {"id": list(range(300))}).total_rows == 0
    assert vsplit.join(stored) == people(0) and vsplit.verify(stored).ok


def test_a_category_that_names_the_person_goes_too(project):
    data = people()
    vsplit.run(project, data=data.set_column(1, "name", data["name"].dictionary_encode()))
    vsplit.erase(project, {"name": "NAME-000007"})
    assert not Table.open(project).contents.categories
    assert "NAME-000007" not in vsplit.join(project)["name"].chunk(0).dictionary.to_pylist()


def test_removes_what_a_crashed_append_uploaded(stored, monkeypatch):
    def fail(*_, **__):
        raise StoreError("down")

    with monkeypatch.context() as patch, pytest.raises(vsplit.UnavailableError):
        patch.setattr("vsplit.dataset.transaction.Transaction.commit", fail)
        patch.setattr(LocalStore, "delete", fail)
        vsplit.run(stored, data=people(100, 900), append=True, batch="3")
    assert "ZIP-00090" in stored.fragment("b")["zip"].to_pylist()
    assert vsplit.erase(stored, {"id": 900}).rows_erased == 0
    assert "ZIP-00090" not in stored.fragment("b")["zip"].to_pylist()


def test_says_where_a_copy_may_remain(stored):
    (stored.root / "b/t/copy.parquet").write_bytes(stored.parts("b")[0].read_bytes())
    with pytest.raises(vsplit.IntegrityError, match=r"b/t/copy.parquet"):
        vsplit.erase(stored, {"id": 1})
    assert vsplit.join(stored) == without(1)


def every_version(server, project):
    for store in (*project["locations"].values(), project["vault"]):
        listing = server.client.list_object_versions(Bucket=store["url"][5:])
        yield from (
            (store["url"], item["Key"]) for kind in ("Versions", "DeleteMarkers") for item in listing.get(kind, ())
        )


def test_no_version_of_an_earlier_file_is_left_in_a_versioned_bucket(project, s3):
    project.on_s3(s3, versioned=True)
    earlier = [vsplit.run(project, data=people()).batch for _ in range(2)]
    assert all(any(batch in key for _, key in every_version(s3, project)) for batch in earlier)
    assert vsplit.erase(project, {"id": 7}).versions_deleted
    left = sorted(key for _, key in every_version(s3, project))
    part = f"t/{vsplit.status(project).batches[0].name}/part-00000.parquet"
    assert left == sorted(
        [*[part] * 3, *["t/_current.json", "t/_stamp"] * 2, "t/_probe", "t/manifests/000000000006.json"]
    )
    assert vsplit.verify(project, data=without(7, count=200)).ok


def test_versions_that_cannot_be_deleted_fail_the_erase_until_they_can(project, moto):
    locked = [True]

    def answer(request):
        if locked and b"<VersionId>" in request.body:
            return 200, {}, b"<DeleteResult><Error><Key>t/old</Key><Code>AccessDenied</Code></Error></DeleteResult>"
        return request.forward()

    with proxy(moto, answer) as endpoint:
        project.on_s3(moto, versioned=True)["locations"]["b"]["endpoint_url"] = endpoint
        batch = vsplit.run(project, data=people()).batch
        with pytest.raises(vsplit.UnavailableError, match=project["locations"]["b"]["url"]):
            vsplit.erase(project, {"id": 7})
        locked.clear()
        assert vsplit.erase(project, {"id": 7}).versions_deleted
        assert not any(batch in key for _, key in every_version(moto, project))
