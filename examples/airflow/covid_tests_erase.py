"""Erase one person. Trigger it with a conf such as {"subject_id": "1412"}."""

from airflow.sdk import DAG

from vsplit.airflow.operators import VsplitEraseOperator

with DAG("covid_tests_erase", schedule=None, default_args={"retries": 3}):
    VsplitEraseOperator(
        task_id="erase",
        where={"subject_id": "{{ dag_run.conf['subject_id'] }}"},
        config="covid_tests.yaml",
        location_conn_ids={"cloud_a": "cloud_a", "cloud_b": "cloud_b", "cloud_c": "cloud_c"},
        vault_conn_id="vault",
        key_conn_id="covid_tests_key",
    )
