import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

import vsplit
from tests.datasets import records
from tests.projects import Project, people
from tests.servers import free_ports

VSPLIT = str(Path(sys.executable).with_name("vsplit"))


@pytest.fixture
def config(project):
    return project.with_source(people()).save()


def commands(root, config):
    return [
        ["init", root / "source.parquet", "-o", root / "starter.yaml"],
        ["plan", config, "--all", "--method", "exact", "--time-limit", "5"],
        ["run", config, "--memory", "100MB"],
        ["verify", config, "--against-source"],
        ["run", config, "--append", "--batch", "1", "--source", root / "source.parquet"],
        ["join", config, "-o", root / "out.csv", "--columns", "age,zip"],
        ["query", config, "select count(*) from t"],
        ["audit", config],
        ["erase", config, "--where", "id=1", "id=2"],
        ["compact", config],
        ["status", config],
        ["key", "new", root / "second"],
        ["key", "add", config, root / "second"],
        ["key", "list", config],
        ["key", "rotate", config],
    ]


@pytest.mark.parametrize("flag", ["--json", "--quiet", None])
def test_every_command_speaks_json_keeps_quiet_or_talks_to_people(cli, project, config, flag):
    for command in commands(project.root, config):
        outcome = cli(*command, *filter(None, [flag]))
        assert outcome.code == 0, (command, outcome.err)
        if flag == "--json":
            assert isinstance(outcome.json, dict)
        else:
            assert bool(outcome.out + outcome.err) == (flag is None), command
    assert vsplit.status(config).rows == 396


def break_key(project):
    (project.root / "key").write_text("ab" * 32)


def break_part(project):
    project.parts("a")[0].write_bytes(b"junk")


def break_store(project):
    project["vault"] = {"url": "s3://bucket", "endpoint_url": f"http://127.0.0.1:{free_ports(1)[0]}"}


@pytest.mark.parametrize(
    ("harm", "command", "code", "kind"),
    [
        (break_part, "compact", 1, "integrity"),
        (lambda project: project.update(nonsense=1), "run", 2, "usage"),
        (lambda project: project["together"].append(["age", "zip"]), "run", 3, "plan"),
        (break_key, "run", 4, "key"),
        (break_key, "verify", 4, "key"),
        (break_store, "run", 5, "unavailable"),
    ],
)
def test_each_failure_has_its_exit_code_and_one_message(cli, project, config, monkeypatch, harm, command, code, kind):
    monkeypatch.setattr("vsplit_connectors.stores.s3._ATTEMPTS", 1)
    cli("run", config)
    harm(project)
    plain, as_json = cli(command, project.save(), "--quiet"), cli(command, config, "--json")
    assert plain.code == as_json.code == code and not plain.out
    assert as_json.json == {"error": {"kind": kind, "message": plain.err.removeprefix("error: ").rstrip("\n")}}
    assert "Traceback" not in plain.err and (code == 3 or plain.err.count("\n") == 1)


def test_a_bug_is_exit_70(cli, config, monkeypatch):
    monkeypatch.setattr("vsplit.table.planning.bind", lambda *_: 1 / 0)
    outcome = cli("run", config, "--json")
    assert (outcome.code, outcome.json["error"]["kind"]) == (70, "internal")


def test_a_failed_verify_exits_1_and_says_why_even_when_quiet(cli, project, config):
    cli("run", config)
    break_part(project)
    quiet, as_json = cli("verify", config, "--quiet"), cli("verify", config, "--json")
    assert quiet.code == as_json.code == 1 and "does not match its digest" in quiet.err
    assert as_json.json["ok"] is False and set(as_json.json["problems"][0]) == {"kind", "location", "message"}


@pytest.mark.parametrize(
    "arguments", [["run"], ["nonsense"], ["run", "c", "--nonsense"], ["run", "c", "Alice"], ["join", "c"]]
)
def test_bad_usage_is_exit_2_and_json_too(cli, arguments):
    outcome = cli(*arguments, "--json")
    assert (outcome.code, outcome.json["error"]["kind"]) == (2, "usage") and "Alice" not in outcome.out


def on_a_terminal(*arguments):
    main, secondary = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=secondary, stderr=secondary, env=environment)
    os.close(secondary)
    chunks = []
    try:
        while chunk := os.read(main, 4096):
            chunks.append(chunk)
    except OSError:  # Linux's way of saying that the other end has closed
        pass
    os.close(main)
    assert process.wait() == 0
    return b"".join(chunks).decode()


def test_a_terminal_gets_a_grid_a_bar_and_the_next_step_with_names_as_text(tmp_path):
    names = ["[bold]x[/nothing]", "\x1b]0;owned\x07"]
    project = Project(tmp_path, {"other_columns": "anywhere"}).with_source(pa.table([[1], [2]], names))
    slowly = "import os, time, vsplit.cli; os.fsync = lambda descriptor: time.sleep(0.3); vsplit.cli.main()"
    shown = on_a_terminal(sys.executable, "-c", slowly, "run", project.save())
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown)
    assert re.search(r"\[bold\]x\[/nothing\] +●", text) and "\x1b]0" not in shown
    assert "Writing" in text and f"Next: vsplit verify {project.save()}" in text


def test_cron_runs_it_silently_with_no_environment_from_anywhere(hospital):
    for command in ("run", "verify"):
        arguments = [VSPLIT, command, hospital.save(), "--quiet"]
        done = subprocess.run(arguments, env={}, cwd="/", stdin=subprocess.DEVNULL, capture_output=True)
        assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert vsplit.status(hospital).rows == 15_524


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("--help", "pyarrow numpy pydantic rich.console cryptography"),
        ("run", "pandas boto3 duckdb sympy pyspark airflow"),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(hospital, command, unused):
    script = "import sys, vsplit.cli; assert not vsplit.cli.invoke(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script, command, hospital.save()], capture_output=True, text=True, check=True
    )
    assert not set(unused.split()) & set(done.stderr.split())


def test_version(cli):
    assert cli("--version").out == f"vsplit {vsplit.__version__}\n"


def test_the_shell_completes_commands():
    environment = os.environ | {"_VSPLIT_COMPLETE": "complete_bash", "COMP_WORDS": "vsplit ver", "COMP_CWORD": "1"}
    assert subprocess.run([VSPLIT], env=environment, capture_output=True, text=True).stdout.split() == ["verify"]


def test_columns_may_be_given_one_on_a_line(cli, project):
    vsplit.run(project, data=people(3))
    outcome = cli("join", project.save(), "-o", project.root / "out.csv", "--columns", "age\r\nzip,sex\n", "--json")
    assert outcome.json["columns"] == ["age", "zip", "sex"]


def test_a_dry_run_of_repair_that_exits_1_says_why_even_when_quiet(cli, project):
    vsplit.run(project, data=people(3))
    break_part(project)
    outcome = cli("repair", project.save(), "--dry-run", "--quiet")
    assert (outcome.code, outcome.out) == (1, "") and "No copy has these cells" in outcome.err and "age" in outcome.err


def test_publish_says_of_which_tables_no_change_is_waiting(cli, ehr):
    ehr["hold_back"] = {"rows": 100}
    vsplit.run(ehr, data=records(2))
    vsplit.publish(ehr, table="patients")
    assert cli("publish", ehr.save(), "--table", "patients").out == "No change of patients is waiting.\n"
