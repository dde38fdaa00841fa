"""The Airflow provider. `vsplit.airflow.operators` is its whole public interface.

Airflow imports this module while it is still starting, so nothing here may import Airflow.
"""

from typing import Any

from vsplit import __version__


def get_provider_info() -> dict[str, Any]:
    """Describe the provider. Airflow calls this through the `apache_airflow_provider` entry point."""
    return {
        "package-name": "vsplit",  # Airflow accepts only the distribution's name.
        "name": "vsplit",
        "description": "Split a table across storage providers so that none sees an identifying combination",
        "versions": [__version__],
        "operators": [{"integration-name": "vsplit", "python-modules": ["vsplit.airflow.operators"]}],
    }
