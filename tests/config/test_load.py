import pytest

import vsplit
from vsplit.config import load_config


@pytest.fixture
def problems(tmp_path):
    def problems(text):
        (tmp_path / "c.yaml").write_text(text)
        with pytest.raises(vsplit.UsageError) as error:
            load_config(tmp_path / "c.yaml")
        return str(error.value).replace(f"{tmp_path}/", "")

    return problems


def test_reports_all_problems_at_once_with_their_lines(problems):
    lines = problems("forbiden: [[a, b]]\noverlap: maybe\ntogether: [a, b]\nvault: ${VSPLIT_UNSET}\n").splitlines()
    assert "c.yaml:1: unknown key 'forbiden'. Did you mean 'forbidden'?" in lines
    assert "c.yaml:2: `overlap` must be true or false." in lines
    assert any(line.startswith("c.yaml:3: `together` takes a list of lists") for line in lines)
    assert any(line.startswith("c.yaml:4: the environment variable VSPLIT_UNSET") for line in lines)


@pytest.mark.parametrize(
    "text",
    [
        "solver:\n  method: auto\n  forbidden: [[a, b]]",
        "locations:\n  a: {url: x,\n    forbidden: [[a, b]]}",
        "locations:\n  a: x\n  forbidden:\n    - [a, b]",
        "locations:\n  a: x\n  encrypt: ssn",
        "renamed:\n  postcode: zip\n  encrypt: [ssn]",
        "renamed:\n  postcode: zip\n  write: merge",
        "tables:\n  a: {renamed: {postcode: zip,\n    drop: ssn}}",
        "together:\n  - [c, d]\n  - forbidden: [[a, b]]",
    ],
)
def test_a_rule_indented_under_the_wrong_key_is_an_error_with_its_line(problems, text):
    assert "c.yaml:3:" in problems(text)


def test_paths_start_from_the_file_and_variables_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("VSPLIT_DAY", "monday")
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "c.yaml").write_text("source: ${VSPLIT_DAY}.csv\nvault: ../${VSPLIT_UNSET:-safe}\n")
    config = load_config(tmp_path / "conf" / "c.yaml")
    assert (config.source.url, config.vault.url) == (str(tmp_path / "conf" / "monday.csv"), str(tmp_path / "safe"))


@pytest.mark.parametrize("table", ["../x", "a/b", ".", "..", " a"])
def test_a_table_name_cannot_leave_its_folder(problems, table):
    assert "`table` names a folder" in problems(f"table: '{table}'")


def test_a_key_may_not_stand_in_the_file(problems):
    message = problems(f"key: {{value: {'a' * 64}}}")
    assert "must not stand in a config file" in message and "a" * 64 not in message


def test_secrets_stay_out_of_the_configs_repr():
    vault = {"url": "s3://b", "secret_access_key": "hunter2"}
    config = load_config({"source": "postgresql://me:hunter2@h/db", "vault": vault, "key": {"value": "hunter2"}})
    assert "hunter2" not in repr(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("locations: {a: 's3://b/one', b: 's3://b/two'}", "share a bucket"),
        ("locations: {a: out, b: out/inner}", "one is inside the other"),
        ("locations: {a: real, b: link/inner}", "one is inside the other"),
        ("locations: {a: out, b: x/../out/}", "are one directory"),
        ("locations: {a: real}\nkey: link/k.key", "key file is inside the location 'a'"),
        ("vault: v\nkey: v/k.key", "key file is inside the vault"),
        ("locations: {a: real}\nsource: real/all.csv", "source is inside the location 'a'"),
        ("locations: {a: real}\nvault: real", "would mix"),
    ],
)
def test_keeps_apart_what_must_not_meet(problems, tmp_path, text, message):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "real")
    assert message in problems(text)


def test_one_bucket_name_at_two_providers_is_two_buckets():
    locations = {name: {"url": "s3://data", "endpoint_url": f"https://{name}.example"} for name in "ab"}
    assert list(load_config({"locations": locations}).locations) == ["a", "b"]


def test_directories_that_only_start_alike_are_apart():
    assert len(load_config({"locations": {"a": "out", "b": "out2"}}).locations) == 2


def test_a_source_given_as_an_argument_keeps_the_configs_options(tmp_path):
    source = load_config({"source": {"delimiter": ";"}}, source=tmp_path / "x.csv").source
    assert (source.url, source.delimiter) == (str(tmp_path / "x.csv"), ";")


def test_a_config_object_is_a_config(project):
    assert vsplit.plan(vsplit.Config(**project)) == vsplit.plan(project)


@pytest.mark.parametrize(("name", "misplaced", "url"), [("spare", True, "folder"), ("write", "append", "out/write")])
def test_a_location_may_keep_a_name_that_has_become_a_key(name, misplaced, url):
    assert list(load_config({"locations": {name: url}}).locations) == [name]
    with pytest.raises(vsplit.UsageError, match="is indented under `locations`"):
        load_config({"locations": {"a": "a", name: misplaced}})


def test_a_column_may_be_renamed_to_the_name_of_a_key():
    renamed = {"source": ("origin",), "drop": ("fall",)}
    assert load_config({"renamed": renamed, "anywhere": ["drop"]}).renamed == renamed


@pytest.mark.parametrize(("urls", "warns"), [(["a.csv", "b.csv"], True), (["b.csv", "b.csv"], False)])
def test_a_source_that_a_later_one_replaces_draws_a_warning(caplog, urls, warns):
    assert load_config({}, source=urls).source.url.endswith("/b.csv")
    assert ("Only the last --source is read" in caplog.text) == warns
