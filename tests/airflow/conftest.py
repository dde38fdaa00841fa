import importlib.util
import json
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.projects import ROOT
from tests.servers import need

# It is the `airflow` command. Collecting garbage while it imports and as it exits would take a third of its time.
AIRFLOW = """
import atexit, gc
gc.set_threshold(200_000); atexit.register(gc.freeze)
from airflow.__main__ import main
raise SystemExit(main())
"""


def settings(home):
    return {
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": "0",
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{home / 'airflow.db'}",
        "AIRFLOW__METRICS__OTEL_ON": "false",
        "AIRFLOW__METRICS__STATSD_ON": "false",
        "AIRFLOW__TRACES__OTEL_ON": "false",
        "AIRFLOW__SENTRY__SENTRY_ON": "false",
        "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "false",
    }


@pytest.fixture(scope="session", autouse=True)
def installed():
    need(importlib.util.find_spec("airflow"), "Airflow (pip install 'vsplit[airflow]')")


@pytest.fixture(scope="session")
def operators(installed, tmp_path_factory):
    """Airflow reads its settings, and makes its home, when it is first imported."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings(tmp_path_factory.mktemp("home")).items():
            patch.setenv(name, value)
        yield importlib.import_module("vsplit.airflow.operators")


@pytest.fixture(autouse=True)
def own_logging():
    """Airflow takes over the root logger, on which other tests count."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    root.handlers[:], root.level = handlers, level


@pytest.fixture
def connect(monkeypatch):
    def define(name, conn_type="generic", **fields):
        monkeypatch.setenv(f"AIRFLOW_CONN_{name.upper()}", json.dumps({"conn_type": conn_type, **fields}))
        return name

    return define


@pytest.fixture
def task(operators):
    def execute(verb, context=None, **arguments):
        operator = getattr(operators, f"Vsplit{verb}Operator")(task_id="task", **arguments)
        operator.render_template_fields(context or {})
        return operator.execute(context or {})

    return execute


@pytest.fixture
def fails_at_once(operators):
    return lambda match: pytest.raises(operators.AirflowFailException, match=match)


class Airflow:
    """A real installation on SQLite, driven through its command line."""

    def __init__(self, home):
        self.home = home

    def __call__(self, *arguments, connections=None):
        variables = {f"AIRFLOW_CONN_{name.upper()}": json.dumps(value) for name, value in (connections or {}).items()}
        # With no credentials of its own, a task can reach a bucket only through its connections.
        own = {name: value for name, value in os.environ.items() if not name.startswith("AIRFLOW")}
        own |= {"AWS_ACCESS_KEY_ID": "nobody", "AWS_SECRET_ACCESS_KEY": "nobody"}
        return subprocess.run(
            [sys.executable, "-c", AIRFLOW, *arguments],
            env=own | settings(self.home) | variables,
            cwd="/",
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def tasks(self, dag, day):
        """Each task's state, and how often it was tried."""
        rows = self._of_run("task_id, t.state, try_number", "task_instance", dag, day)
        return {task: (state, tries) for task, state, tries in rows}

    def receipts(self, dag, day):
        return {task: json.loads(value) for task, value in self._of_run("task_id, value", "xcom", dag, day)}

    def records(self):
        """The text of each table in the database."""
        with closing(sqlite3.connect(self.home / "airflow.db")) as database:
            names = [name for (name,) in database.execute("select name from sqlite_master where type = 'table'")]
            return {name: repr(database.execute(f'select * from "{name}"').fetchall()) for name in names}

    def logs(self):
        return "".join(path.read_text() for path in (self.home / "logs").rglob("*.log"))

    def _of_run(self, columns, table, dag, day):
        query = f"select {columns} from {table} t join dag_run using (dag_id, run_id)"
        with closing(sqlite3.connect(self.home / "airflow.db")) as database:
            return database.execute(f"{query} where dag_id = ? and date(logical_date) = ?", (dag, day)).fetchall()


@pytest.fixture(scope="session")
def airflow(installed, tmp_path_factory):
    airflow = Airflow(tmp_path_factory.mktemp("airflow"))
    shutil.copytree(ROOT / "examples" / "airflow", airflow.home / "dags")
    done = airflow("db", "migrate")
    assert done.returncode == 0, done.stdout
    return airflow
