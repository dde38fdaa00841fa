"""One module for each verb. The command line and Airflow call these, and nothing below them."""
