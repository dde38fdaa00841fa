"""The example DAGs, run by `airflow dags test` against a real S3 server."""

import io
import json
import os
import secrets
import site
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

import vsplit
from tests.projects import ROOT, SAMPLE
from tests.proxy import proxy, refusal

DAILY = "covid_tests_daily"
STORES = ("cloud_a", "cloud_b", "cloud_c", "vault")
HEADER, *LINES = SAMPLE.read_text().splitlines(keepends=True)
ALL_DAYS, FIRST_DAYS = LINES[::10], LINES[:500]  # The first meet the example's `hold_back`, and the second do not.
ROWS = len(ALL_DAYS)


class Deployment:
    """The buckets and the key that the examples' connections stand for."""

    def __init__(self, server):
        self.server, self.key = server, secrets.token_hex(32)
        self.stores = {name: server.bucket() for name in STORES}
        if not any(bucket["Name"] == "hospital-exports" for bucket in server.client.list_buckets()["Buckets"]):
            server.client.create_bucket(Bucket="hospital-exports")

    @property
    def config(self):
        policy = yaml.safe_load((ROOT / "examples" / "airflow" / "covid_tests.yaml").read_text())
        *locations, (_, vault) = self.stores.items()
        return policy | {
            "table": "covid_tests",
            "locations": dict(locations),
            "vault": vault,
            "key": {"value": self.key},
        }

    @property
    def connections(self):
        user = {"login": os.environ["AWS_ACCESS_KEY_ID"], "password": os.environ["AWS_SECRET_ACCESS_KEY"]}
        extras = self.stores | {"exports": {"endpoint_url": self.server.endpoint}}
        buckets = {name: {"conn_type": "aws", **user, "extra": extra} for name, extra in extras.items()}
        return buckets | {"covid_tests_key": {"conn_type": "generic", "password": self.key}}

    def export(self, day, lines):
        body = "".join([HEADER, *lines]).encode()
        self.server.client.put_object(Bucket="hospital-exports", Key=f"covid_tests/{day}.csv", Body=body)
        return {"url": f"s3://hospital-exports/covid_tests/{day}.csv", "endpoint_url": self.server.endpoint}


@pytest.fixture
def deployment(seaweed):
    return Deployment(seaweed)


def plant_a_forbidden_file(deployment):
    pq.write_table(pa.table({"age": [41], "clinic_name": ["CELL-VALUE"]}), planted := io.BytesIO())
    bucket = deployment.stores["cloud_b"]["url"].removeprefix("s3://")
    deployment.server.client.put_object(Bucket=bucket, Key="extract.parquet", Body=planted.getvalue())


def test_airflow_lists_the_provider(airflow):
    listed = json.loads(airflow("providers", "list", "-o", "json").stdout.splitlines()[-1])
    assert {provider["package_name"]: provider["version"] for provider in listed}["vsplit"] == vsplit.__version__


def test_a_task_that_is_retried_after_its_commit_adds_no_row_twice(airflow, deployment):
    day, refused = "2026-03-01", []
    source = deployment.export(day, ALL_DAYS)

    def fail_the_first_clean_up(request):
        if request.method == "PUT" and request.path.endswith("_current.json") and len(refused) < 2:
            refused.append(request.path)
            return refusal(403, "AccessDenied")
        return request.forward()

    with proxy(deployment.server, fail_the_first_clean_up) as endpoint:
        deployment.stores["cloud_a"]["endpoint_url"] = endpoint
        done = airflow("dags", "test", DAILY, day, connections=deployment.connections)
        assert done.returncode == 0, done.stdout
        assert vsplit.verify(deployment.config | {"source": source}, against_source=True).ok
        audited = vsplit.audit(deployment.config)

    assert "the change is committed, but its clean-up is not finished" in done.stdout
    assert airflow.tasks(DAILY, day) == {"append": ("success", 2), "verify": ("success", 1), "audit": ("success", 1)}
    receipts = airflow.receipts(DAILY, day)
    assert (receipts["append"]["rows"], receipts["append"]["total_rows"]) == (0, ROWS)
    assert (receipts["append"]["batch_id"], receipts["append"]["waiting"]) == (day, 0)
    assert receipts["verify"]["with_key"]
    assert receipts["audit"] == {"table": "covid_tests", "ok": audited.ok, "findings": len(audited.findings)}
    assert max(len(json.dumps(receipt)) for receipt in receipts.values()) < 300
    everything = done.stdout + airflow.logs() + "".join(airflow.records().values())
    assert deployment.key not in everything
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in everything


def test_a_planted_forbidden_file_fails_verify_with_no_retry(airflow, deployment):
    day = "2026-03-02"
    deployment.export(day, FIRST_DAYS)
    plant_a_forbidden_file(deployment)

    done = airflow("dags", "test", DAILY, day, connections=deployment.connections)

    assert done.returncode == 1
    states = {"append": ("success", 1), "verify": ("failed", 1), "audit": ("upstream_failed", 0)}
    assert airflow.tasks(DAILY, day) == states
    receipt = airflow.receipts(DAILY, day)["append"]
    assert (receipt["published"], receipt["waiting"]) == (False, len(FIRST_DAYS))
    assert "forbidden_set at cloud_b" in done.stdout
    assert "CELL-VALUE" not in done.stdout


def test_erase_leaves_the_value_only_in_the_conf_that_brought_it(airflow, deployment):
    day, person = "2026-03-03", "987654321"
    lines = [person + line[line.index(",") :] for line in ALL_DAYS[:3]] + ALL_DAYS[3:]
    (airflow.home / "people.csv").write_text("".join([HEADER, *lines]))
    assert vsplit.run(deployment.config, source=airflow.home / "people.csv").published

    conf = json.dumps({"subject_id": person})
    done = airflow("dags", "test", "covid_tests_erase", day, "--conf", conf, connections=deployment.connections)

    assert done.returncode == 0, done.stdout
    assert airflow.receipts("covid_tests_erase", day)["erase"]["rows_erased"] == 3
    assert vsplit.status(deployment.config).rows == ROWS - 3
    assert person not in done.stdout + airflow.logs()
    records = airflow.records()
    assert "***" in records["rendered_task_instance_fields"]
    assert {table for table, text in records.items() if person in text} <= {"dag_run", "log"}


@pytest.fixture
def own_venv(airflow, tmp_path):
    """Runs install.sh. With no registry to ask, vsplit's dependencies are lent from this Python."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    variables = {"AIRFLOW_HOME": str(airflow.home), "VSPLIT_WHEEL": str(next(tmp_path.glob("*.whl")))}
    variables |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PIP_USER": "true"}
    variables |= {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1"}
    subprocess.run(["sh", airflow.home / "dags" / "own_venv" / "install.sh"], env=os.environ | variables, check=True)
    (packages,) = airflow.home.glob("vsplit-venv/lib/*/site-packages")
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))


def test_in_its_own_virtualenv_exit_codes_decide_on_a_retry(airflow, deployment, own_venv, tmp_path, monkeypatch):
    dag, day, refused = "covid_tests_own_venv", "2026-03-04", []
    deployment.export(day, ALL_DAYS)
    for name, store in deployment.stores.items():
        store["url"] = f"s3://hospital-{name.replace('_', '-')}"
        deployment.server.client.create_bucket(Bucket=store["url"].removeprefix("s3://"))
    plant_a_forbidden_file(deployment)
    # Airflow's own libraries must not reach vsplit. This one stands for a release that is too old.
    (tmp_path / "pyarrow.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def refuse_the_first_commit(request):
        if request.method == "PUT" and "/manifests/" in request.path and not refused:
            refused.append(request.path)
            return refusal(403, "AccessDenied")
        return request.forward()

    with proxy(deployment.server, refuse_the_first_commit) as endpoint:
        deployment.stores["vault"]["endpoint_url"] = endpoint
        done = airflow("dags", "test", dag, day, connections=deployment.connections)
        assert airflow.tasks(dag, day) == {"append": ("success", 2), "verify": ("failed", 1)}, done.stdout
        assert len(vsplit.join(deployment.config)) == airflow.receipts(dag, day)["append"]["total_rows"] == ROWS

    assert "exited with code 5" in done.stdout and "forbidden_set" in done.stdout
    everything = done.stdout + airflow.logs() + "".join(airflow.records().values())
    assert deployment.key not in everything and os.environ["AWS_SECRET_ACCESS_KEY"] not in everything
