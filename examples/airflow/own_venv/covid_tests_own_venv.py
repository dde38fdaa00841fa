"""Append the day's tests and verify them, with vsplit in the virtualenv that install.sh made.

This file imports nothing of vsplit, and runs on Airflow 2 and 3.
"""

import json
import os
import subprocess
from datetime import UTC, datetime

from airflow.configuration import AIRFLOW_HOME

try:
    from airflow.sdk import DAG, BaseOperator, Connection

    get_connection = Connection.get
except ImportError:  # Airflow 2
    from airflow.hooks.base import BaseHook
    from airflow.models import DAG, BaseOperator

    get_connection = BaseHook.get_connection
try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 2 to 3.1
    from airflow.exceptions import AirflowFailException

PYTHON = os.path.join(AIRFLOW_HOME, "vsplit-venv", "bin", "python")
NO_RETRY = (1, 2, 3, 4, 70)  # That leaves exit code 5, and a process that was killed.


class VsplitCommand(BaseOperator):
    """Runs `vsplit ARGUMENTS` in the DAG's folder, and returns the numbers and flags of its result.

    `variables` maps an environment variable to a connection's ID and field: `login`, `password`, or a key of its
    extra. They are fetched when the task runs, so they reach neither a command line nor Airflow's records.
    """

    template_fields = ("arguments",)

    def __init__(self, *, arguments, variables, **kwargs):
        super().__init__(**kwargs)
        self.arguments, self.variables, self.process = arguments, variables, None

    def execute(self, context):
        environment = os.environ | {name: field_of(*place) for name, place in self.variables.items()}
        # With -I, Python ignores PYTHONPATH, through which Airflow's older libraries would get in.
        command = [PYTHON, "-I", "-m", "vsplit", *map(str, self.arguments), "--json"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, cwd=self.dag.folder, env=environment, text=True, **pipes)
        try:
            result, log = self.process.communicate()
        finally:
            self.on_kill()  # The task may have timed out.
        self.log.info("%s%s", log, result)
        if code := self.process.returncode:
            raise (AirflowFailException if code in NO_RETRY else RuntimeError)(f"vsplit exited with code {code}.")
        return {name: value for name, value in json.loads(result).items() if isinstance(value, int)}

    def on_kill(self):
        if self.process:
            self.process.terminate()  # On SIGTERM, vsplit takes its uploads back.


def field_of(conn_id, field):
    connection = get_connection(conn_id)
    value = getattr(connection, field) if field in ("login", "password") else connection.extra_dejson.get(field)
    if not value:
        raise AirflowFailException(f"The connection {conn_id!r} has no {field}.")
    return value if isinstance(value, str) else json.dumps(value)


VARIABLES = {"VSPLIT_KEY": ("covid_tests_key", "password")}
for store in ("exports", "cloud_a", "cloud_b", "cloud_c", "vault"):
    VARIABLES[f"{store.upper()}_ENDPOINT"] = (store, "endpoint_url")
    VARIABLES[f"{store.upper()}_KEY_ID"] = (store, "login")
    VARIABLES[f"{store.upper()}_SECRET_KEY"] = (store, "password")

with DAG(
    "covid_tests_own_venv",
    schedule="@daily",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 3},
):
    source = "s3://hospital-exports/covid_tests/{{ ds }}.csv"
    append = VsplitCommand(
        task_id="append",
        arguments=["run", "covid_tests.yaml", "--source", source, "--append", "--batch", "{{ ds }}"],
        variables=VARIABLES,
    )
    append >> VsplitCommand(task_id="verify", arguments=["verify", "covid_tests.yaml"], variables=VARIABLES)
