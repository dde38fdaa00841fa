"""Append the day's tests, verify what the locations hold, then audit what they could learn.

The config has `hold_back`, so most days' rows wait in the vault, and a later day's run publishes them together.
"""

from datetime import UTC, datetime

from airflow.sdk import DAG

from vsplit.airflow.operators import VsplitAuditOperator, VsplitRunOperator, VsplitVerifyOperator

TABLE = {
    "config": "covid_tests.yaml",
    "location_conn_ids": {"cloud_a": "cloud_a", "cloud_b": "cloud_b", "cloud_c": "cloud_c"},
    "vault_conn_id": "vault",
    "key_conn_id": "covid_tests_key",
}

with DAG(
    "covid_tests_daily",
    schedule="@daily",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    max_active_runs=1,  # of two runs that overlap, one would lose and have to retry
    default_args={"retries": 3},
):
    append = VsplitRunOperator(
        task_id="append",
        source="s3://hospital-exports/covid_tests/{{ ds }}.csv",
        source_conn_id="exports",
        append=True,
        batch="{{ ds }}",
        **TABLE,
    )
    append >> VsplitVerifyOperator(task_id="verify", **TABLE) >> VsplitAuditOperator(task_id="audit", **TABLE)
