"""The operators, in this process."""

import json
import os
import secrets
import sqlite3
from contextlib import closing
from urllib.parse import parse_qsl, unquote, urlsplit

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.datasets import records
from tests.projects import POLICY, people
from tests.proxy import proxy, refusal


def test_config_source_and_batch_are_templates(task, project):
    project.with_source(people()).pop("source")
    project.save()
    context = {"root": str(project.root), "day": "2026-03-01"}
    paths = {"config": "{{ root }}/config.yaml", "source": project.root / "{{ 'source' }}.parquet"}

    receipt = task("Run", context, **paths, append=True, batch="{{ day }}")

    (batch,) = vsplit.status(project).batches
    rows = {"rows": 200, "total_rows": 200}
    rows |= {"inserted": 200, "updated": 0, "deleted": 0, "unchanged": 0, "published": True, "waiting": 0}
    assert receipt == {"table": "t", **rows, "batch": batch.name, "batch_id": "2026-03-01", "locations": ["a", "b"]}
    assert task("Verify", context, **paths)["against_source"]


def test_run_takes_the_way_to_write(task, project):
    project["primary_key"] = ["id"]
    vsplit.run(project, data=people(200))
    night = people(30, first=190).to_pylist()
    night[0]["age"] = 99
    project.with_source(pa.Table.from_pylist(night))

    receipt = task("Run", config=dict(project), write="merge", batch="night")

    assert [receipt[name] for name in ("inserted", "updated", "deleted", "unchanged")] == [20, 1, 0, 9]
    assert vsplit.join(project).sort_by("id").to_pylist() == people(190).to_pylist() + night


def test_a_source_that_renders_empty_does_not_fall_back_to_the_configs(task, project, fails_at_once):
    with fails_at_once("UsageError.*source.url"):
        task("Run", config=dict(project.with_source(people())), source="{{ '' }}")


def test_a_config_needs_no_entry_for_what_connections_supply(task, connect, tmp_path):
    table, key = people(), secrets.token_hex(32)
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as database, database:
        database.execute(f"create table people ({', '.join(table.column_names)})")
        database.executemany(
            "insert into people values (?, ?, ?, ?, ?, ?, ?)", zip(*table.to_pydict().values(), strict=True)
        )
    config = POLICY | {"source": {"table": "people"}, "locations": {"a": {"never": ["age"]}}}
    (tmp_path / "t.yaml").write_text(json.dumps(config))

    task(
        "Run",
        config=tmp_path / "t.yaml",
        source_conn_id=connect("clinic", "sqlite", host=str(tmp_path / "clinic.db")),
        location_conn_ids={name: connect(name, extra={"url": name}) for name in "ab"},
        vault_conn_id=connect("vault", extra={"url": "vault"}),
        key_conn_id=connect("key", password=key),
    )

    stores = {"locations": {name: tmp_path / name for name in "ab"}, "vault": tmp_path / "vault"}
    status = vsplit.status(POLICY | stores | {"table": "t", "key": {"value": key}})
    assert status.rows == 200
    assert [fragment.location for fragment in status.fragments if "age" in fragment.columns] == ["b"]


def test_a_connections_identity_replaces_the_configs_and_is_masked(task, connect, project, seaweed):
    from airflow.sdk._shared.secrets_masker import redact

    signed, token = [], secrets.token_hex(8)

    def answer(request):
        signed.append((request.headers["authorization"], request.headers["x-amz-security-token"]))
        return refusal(403, "AccessDenied")

    project.with_source(people())["vault"] = {"url": "s3://vault", "profile": "no-such-profile"}
    with proxy(seaweed, answer) as endpoint, pytest.raises(vsplit.UnavailableError):  # which Airflow retries
        extra = {"endpoint_url": endpoint, "region_name": "eu-west-3", "aws_session_token": token}
        vault = connect("vault", "aws", login="VAULT-USER", password="vault-password", extra=extra)
        task("Run", config=dict(project), vault_conn_id=vault)

    assert "Credential=VAULT-USER/" in signed[0][0] and "/eu-west-3/" in signed[0][0] and signed[0][1] == token
    assert redact(f"VAULT-USER vault-password {token}") == "*** *** ***"


def test_an_aws_connection_reaches_a_kms_key(task, connect, project, moto):
    arn = boto3.client("kms", endpoint_url=moto.endpoint).create_key()["KeyMetadata"]["Arn"]
    project.with_source(people())["key"] = {"kms": arn}

    task("Run", config=dict(project), key_conn_id=connect("kms", "aws", extra={"endpoint_url": moto.endpoint}))

    project["key"]["endpoint_url"] = moto.endpoint
    assert [key.id for key in vsplit.status(project).keys] == [arn]


def test_a_postgres_connection_becomes_a_url_whose_password_is_masked(operators, connect):
    from airflow.sdk._shared.secrets_masker import redact

    from vsplit.airflow.connections import Supplied

    password = "p@ss/w:rd ${HOME}"
    fields = {"host": "::1", "port": 5433, "schema": "a b", "login": "me", "extra": {"sslmode": "require"}}
    supplied = Supplied({}, None, None, connect("db", "postgres", password=password, **fields), None)
    source = supplied.complete({"source": {"query": "select 1"}})["source"]

    url = urlsplit(source["url"])
    assert (url.scheme, url.username, unquote(url.password)) == ("postgresql", "me", password)
    assert (url.hostname, url.port, unquote(url.path)) == ("::1", 5433, "/a b")
    assert parse_qsl(url.query) == [("sslmode", "require")] and source["query"] == "select 1"
    assert redact(source["url"]).startswith("postgresql://me:***@")


@pytest.mark.parametrize(
    ("argument", "fields", "message"),
    [
        ("vault_conn_id", {"conn_type": "postgres"}, "must have the type"),
        ("vault_conn_id", {"host": "HIDDEN"}, "must have no host"),
        ("vault_conn_id", {"conn_type": "aws", "extra": {"s3_config_file": "HIDDEN"}}, "cannot honour s3_config_file"),
        ("vault_conn_id", {"extra": {"url": "s3://v", "endpoint_url": "HIDDEN"}}, "must look like https"),
        ("key_conn_id", {"conn_type": "aws", "password": "HIDDEN"}, "needs `key: {kms"),
        ("key_conn_id", {}, "has no password"),
        ("key_conn_id", {"password": "HIDDEN"}, "KeyAccessError"),
    ],
)
def test_a_bad_connection_fails_at_once(task, connect, project, fails_at_once, argument, fields, message):
    connect("c", **fields)
    with fails_at_once(message) as caught:
        task("Run", config=dict(project.with_source(people())), **{argument: "c"})
    assert "HIDDEN" not in str(caught.value) and not project.files("vault")


def test_a_secrets_backend_that_times_out_is_worth_a_retry(task, connect, project, monkeypatch):
    from airflow.secrets.environment_variables import EnvironmentVariablesBackend

    def time_out(*arguments, **more):
        raise TimeoutError("HIDDEN")

    arguments = {"config": dict(project.with_source(people())), "key_conn_id": connect("key", password="ab" * 32)}
    with monkeypatch.context() as patch, pytest.raises(vsplit.UnavailableError, match="secrets backend") as caught:
        patch.setattr(EnvironmentVariablesBackend, "get_conn_value", time_out)
        task("Run", **arguments)
    assert "HIDDEN" not in str(caught.value)
    assert task("Run", **arguments)["rows"] == 200


def test_a_plan_that_cannot_be_fails_at_once(task, project, fails_at_once):
    project.with_source(people())["locations"] = {"a": str(project.root / "a")}
    with fails_at_once("PlanError"):
        task("Run", config=dict(project))


def test_findings_fail_an_audit_only_if_it_is_strict(task, project, fails_at_once):
    table = people()
    vsplit.run(project | {"anywhere": ["copy"]}, data=table.append_column("copy", table["name"]))
    config = dict(project, anywhere=["copy"])

    assert task("Audit", config=config)["ok"] is False
    with fails_at_once("finding"):
        task("Audit", config=config, strict=True)


def test_erase_takes_a_file_beside_the_dag_and_can_be_a_dry_run(operators, task, project):
    from airflow.sdk import DAG

    vsplit.run(project, data=people())
    (project.root / "people.txt").write_text("id=3\nid=4\n")
    dag = DAG("erase")
    dag.fileloc = os.fspath(project.root / "dag.py")

    receipt = task("Erase", dag=dag, config=dict(project), from_file="people.txt", dry_run=True)

    assert (receipt["rows_erased"], receipt["dry_run"], vsplit.status(project).rows) == (2, True, 200)


def test_erase_can_match_loosely(task, project):
    vsplit.run(project, data=people())
    receipts = [task("Erase", config=dict(project), where={"name": "name-000003"}, loose=on) for on in (False, True)]
    assert [(receipt["rows_erased"], receipt["near_matches"]) for receipt in receipts] == [(0, 1), (1, 0)]


def test_erase_passes_its_engine_on(task, project, fails_at_once):
    with fails_at_once("`local` or `spark`"):
        task("Erase", config=dict(project), where={"id": 3}, engine="neither")


def test_erase_waits_for_the_task_whose_output_it_takes(operators):
    from airflow.sdk import DAG, BaseOperator

    with DAG("erase"):
        erase = operators.VsplitEraseOperator(task_id="e", config="c", where={"id": BaseOperator(task_id="who").output})
    assert erase.upstream_task_ids == {"who"}


def test_the_operators_work_on_a_dataset(task, connect, ehr, fails_at_once):
    tables = records()
    with closing(sqlite3.connect(ehr.root / "ehr.db")) as database:
        for name, rows in tables.items():
            rows.to_pandas().to_sql(name, database, index=False)
            ehr["tables"][name]["source"] = {"table": name}
    of_database = {"config": dict(ehr), "source_conn_id": connect("ehr", "sqlite", host=f"/{ehr.root}/ehr.db")}
    assert task("Run", **of_database)["tables"] == {name: len(rows) for name, rows in tables.items()}
    assert task("Verify", **of_database, against_source=True)["against_source"]

    for keys in ehr["tables"].values():
        del keys["source"]
    pq.write_table(records(150)["patients"], ehr.root / "monday.parquet")
    night = {"config": dict(ehr), "source": {"patients": ehr.root / "{{ day }}.parquet"}}
    assert task("Run", {"day": "monday"}, **night, write="merge", batch="{{ day }}")["tables"] == {"patients": 30}
    assert task("Verify", {"day": "monday"}, **night)["table"] == "ehr"
    erased = task("Erase", config=dict(ehr), where={"patients.id": "PATIENT-00001"})
    assert erased["tables"] == {"patients": 1, "visits": 2, "diagnoses": 4}
    with fails_at_once("maps their names to URLs"):
        task("Run", config=dict(ehr), source="monday.parquet")
