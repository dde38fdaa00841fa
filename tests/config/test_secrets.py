"""A key or a password in the wrong place reaches no message and no file name."""

import base64

import pytest

import vsplit
from tests.projects import people
from vsplit.crypto.user_key import new_key

BYTES = bytes(range(200, 229)) + b"\xff" * 3
KEYS = {"marked": new_key()[1], "hex": BYTES.hex(), "base64": base64.b64encode(BYTES).decode()}


@pytest.fixture(params=KEYS)
def key(request, monkeypatch):
    monkeypatch.setenv("VSPLIT_KEY", KEYS[request.param])
    return KEYS[request.param]


def assert_withheld(outcome, secret, root, code=2):
    assert outcome.code == code
    assert secret[-25:-15] not in outcome.out + outcome.err + "".join(map(str, root.rglob("*")))


@pytest.mark.parametrize("pasted", [False, True])
def test_a_key_in_place_of_its_name(project, cli, key, pasted):
    text = key if pasted else "${VSPLIT_KEY}"
    project.with_source(people())
    wrong = [text, {"file": text}, {"env": text}, {"kms": text}, {"command": [text]}, {"kms": "a", "profile": text}]
    for project["key"] in [*wrong, {key: None} if pasted else f"keys/{text}.key"]:
        assert_withheld(cli("run", project.save()), key, project.root)


@pytest.mark.parametrize("line", ["VSPLIT_KEY={}", "export VSPLIT_KEY='{}'"])
def test_a_line_of_an_env_file_in_place_of_the_key_file(project, cli, key, line, monkeypatch):
    monkeypatch.chdir(project.root)
    project.with_source(people())["key"] = line.format(key)
    assert_withheld(cli("run", project.save()), key, project.root)


def test_a_key_in_another_value(project, cli, key):
    config = dict(project.with_source(people()))
    for change in ({"vault": "${VSPLIT_KEY}"}, {"source": "${VSPLIT_KEY}"}, {"locations": {"a": "x/${VSPLIT_KEY}"}}):
        project.update(config | change)
        assert_withheld(cli("run", project.save()), key, project.root)


def test_a_key_as_an_argument(project, cli, key, monkeypatch):
    vsplit.run(project, data=people())
    monkeypatch.chdir(project.root)
    add = ("key", "add", project.save())
    flags = [(*add, flag) for flag in ("--env", "--kms", "--command")]
    for command in (add, *flags, ("key", "new"), ("key", "remove", project.save()), ("run",)):
        assert_withheld(cli(*command, key), key, project.root)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"source": "jdbc:postgresql://me:${DB_PASSWORD}@127.0.0.1/db"}, 2),
        ({"source": "host=127.0.0.1 password=${OTHER}"}, 2),
        ({"source": "postgresql:/me:${OTHER}@127.0.0.1/db"}, 2),
        ({"source": "s3://me:${OTHER}@bucket/t.csv"}, 2),
        ({"source": "sqlite://me:${OTHER}@/db"}, 2),
        ({"vault": "s3://me:${OTHER}@bucket"}, 2),
        ({"vault": {"url": "s3://bucket", "profile": "${DB_PASSWORD}"}}, 2),
        ({"key": {"env": "${OTHER}"}}, 4),
        ({"key": {"command": ["fetch --token ${OTHER}"]}}, 4),
    ],
    ids=range(9),
)
def test_a_password_in_the_wrong_place(project, cli, monkeypatch, change, code):
    password = "correct/horse-battery-staple-42"
    monkeypatch.setenv("DB_PASSWORD", password)
    monkeypatch.setenv("OTHER", password)
    project.with_source(people()).update(change)
    assert_withheld(cli("run", project.save()), password, project.root, code)


def test_variables_still_give_paths_names_and_arguments(project, monkeypatch, key):
    (project.root / "key").write_text(key)
    for name, value in {"MY_SECRET_KEY": project["key"], "KEY_NAME": "VSPLIT_KEY", "DIGEST": "ab" * 32}.items():
        monkeypatch.setenv(name, value)
    project["vault"] += "/${DIGEST}"
    vsplit.run(project | {"key": "${MY_SECRET_KEY}"}, data=people())
    for spec in ({"env": "${KEY_NAME}"}, {"command": ["echo", "${VSPLIT_KEY}"]}, {"value": "${VSPLIT_KEY}"}):
        assert vsplit.join(project | {"key": spec}) == people()
