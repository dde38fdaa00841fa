#!/bin/sh
# Gives vsplit a virtualenv of its own, which Airflow's constraints do not reach. Run it on every worker.
# VSPLIT_WHEEL is the path of vsplit's wheel, with any extras: /tmp/vsplit-1.1.0-py3-none-any.whl[azure,gcs]
(  # The subshell keeps these settings from Airflow, if a startup script sources this file.
    set -eu
    unset PYTHONPATH PIP_CONSTRAINT
    python3 -m venv "$AIRFLOW_HOME/vsplit-venv"
    PIP_USER=false "$AIRFLOW_HOME/vsplit-venv/bin/pip" install --quiet "$VSPLIT_WHEEL"
)
