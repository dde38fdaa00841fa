import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

import vsplit
from tests.projects import SAMPLE


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_sample_goes_through_init_run_verify_and_join_with_no_edit(tmp_path, cli):
    shutil.copy(SAMPLE, "covid_testing.csv")
    config = "covid_testing.yaml"
    for command in (["init", "covid_testing.csv"], ["run", config], ["verify", config, "--against-source"]):
        assert cli(*command).code == 0
    assert cli("join", config, "-o", "back.csv").code == 0
    assert (tmp_path / "back.csv").read_bytes() == SAMPLE.read_bytes()

    text = (tmp_path / config).read_text()
    rules = yaml.safe_load(text)
    assert rules["encrypt"] == ["subject_id", "fake_first_name", "fake_last_name"]
    assert [["age"], ["clinic_name"]] in rules["forbidden"] and len(rules["forbidden"]) == 7
    assert rules["person"] == "subject_id" and "primary_key" not in rules
    assert rules["hold_back"] == {"rows": 1000, "spread": {"pan_day": 14}}
    named = {*rules["encrypt"], *rules["anywhere"], *(name for group in rules["x-groups"].values() for name in group)}
    assert named == set(SAMPLE.read_text().partition("\n")[0].split(","))
    assert "SUGGESTIONS TO REVIEW" in text
    assert "targaryen" not in text
    stored = {name for part in tmp_path.glob("out/cloud_*/**/*.parquet") for name in pq.read_schema(part).names}
    assert stored == named - set(rules["encrypt"]) | {"_vsplit_link"}


def test_odd_names_and_paths_are_written_as_they_are(tmp_path):
    names = [
        "no",
        "010",
        "",
        " age ",
        "a: b # c",
        'q"\\',
        "two\nlines\x85\u2028",
        "${HOME}",
        "😀 zip",
        "null",
        "-",
        "x\0",
    ]
    table = pa.table([[1, 1]] * len(names), names)
    (folder := tmp_path / "${odd} [1]").mkdir()
    pq.write_table(table, folder / "my data (2).parquet")
    config = vsplit.init(folder / "my data (2).parquet", "configs/c.yaml")
    rules = yaml.safe_load(config.read_bytes())
    assert sorted([*rules["encrypt"], *rules["anywhere"], *(name for (name,) in rules["forbidden"][0])]) == sorted(
        names
    )
    assert rules["source"].startswith("../")
    vsplit.run(config)
    assert vsplit.join(config).equals(table)


@pytest.mark.parametrize(
    "names",
    [
        ["email"],
        ["colour"],
        [f"{word}_{n}" for word in ("age", "zip", "date", "sex", "diagnosis") for n in range(22)],
    ],
    ids=["only an identifier", "no identifier", "many of every kind"],
)
def test_the_config_runs_whatever_the_columns_are(tmp_path, names):
    (tmp_path / "t.csv").write_text(f"{','.join(names)}\n{','.join('x' * len(names))}\n")
    config = vsplit.init("t.csv")
    vsplit.run(config)
    assert vsplit.join(config).to_pylist() == [dict.fromkeys(names, "x")]


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    (tmp_path / "t.yaml").write_text("mine")
    with pytest.raises(vsplit.UsageError, match="--force"):
        vsplit.init("t.csv")
    assert (tmp_path / "t.yaml").read_text() == "mine"
    with pytest.raises(vsplit.UsageError, match="overwrite the source"):
        vsplit.init("t.csv", "t.csv", force=True)
    assert "anywhere" in vsplit.init("t.csv", force=True).read_text()


@pytest.mark.parametrize(
    ("source", "cause"),
    [("absent.csv", "does not exist"), (".", "inside the source"), ("mysql://me:SECRET@127.0.0.1:9/db", "files")],
)
def test_a_source_that_gives_no_config_leaves_no_file(tmp_path, source, cause):
    with pytest.raises(vsplit.UsageError, match=cause) as caught:
        vsplit.init(source)
    assert "SECRET" not in str(caught.value)
    assert not list(tmp_path.iterdir())
