"""The shipped configs, on the shipped data."""

import csv
import shutil

import pytest

from tests.projects import ROOT, SAMPLE


def cells(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def checkout(tmp_path):
    for folder in ("configs", "sample_data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def split_verify_and_join(cli, checkout, name):
    config = checkout / "configs" / name
    result = cli("run", config, "--json").json
    assert (len(result["fragments"]), result["rows"], result["optimal"], result["lower_bound"]) == (3, 15_524, True, 3)
    assert (result["published"], result["waiting"]) == (True, 0)
    assert all(fragment["files"] for fragment in result["fragments"])
    for flags in ([], ["--no-key"], ["--against-source"]):
        assert cli("verify", config, *flags).code == 0
    assert cli("join", config, "-o", checkout / "back.csv").code == 0
    assert cells(checkout / "back.csv") == cells(SAMPLE)


def test_in_directories(cli, checkout):
    split_verify_and_join(cli, checkout, "hospital.yaml")


def test_one_more_day_waits_in_the_vault(cli, checkout):
    config, lines = checkout / "configs" / "hospital.yaml", SAMPLE.read_text().splitlines(keepends=True)
    last_day = [row["pan_day"] for row in csv.DictReader(lines)].count("107")  # The sample is sorted by day.
    (checkout / "yesterday.csv").write_text("".join(lines[:-last_day]))
    assert cli("run", config, "--source", checkout / "yesterday.csv", "--json").json["published"]
    sent = {path: path.read_bytes() for path in checkout.glob("out/cloud_*/**/*.parquet")}

    result = cli("run", config, "--json").json

    assert (result["published"], result["waiting"], result["total_rows"]) == (False, last_day, 15_524)
    assert sent == {path: path.read_bytes() for path in checkout.glob("out/cloud_*/**/*.parquet")}
    assert cli("verify", config, "--against-source").code == 0


def test_in_buckets(cli, checkout, s3, monkeypatch):
    config = checkout / "configs" / "hospital-s3.yaml"
    # The Airflow tests may have made the shipped names on this same server.
    config.write_text(config.read_text().replace("s3://hospital-", "s3://main-job-"))
    for bucket in ("cloud-a", "cloud-b", "cloud-c", "vault"):
        s3.client.create_bucket(Bucket=f"main-job-{bucket}")
    monkeypatch.setenv("S3_ENDPOINT", s3.endpoint)
    split_verify_and_join(cli, checkout, "hospital-s3.yaml")


def test_the_papers_hospital(cli, checkout):
    config = checkout / "configs" / "paper-hospital.yaml"
    assert cli("run", config, "--json").json["optimal"]
    assert cli("verify", config, "--against-source").code == 0
