"""Runs a command beside emulators for configs/hospital-three-clouds.yaml: python -m tests.emulators bash"""

import os
import subprocess
import sys

import pytest

from tests import servers


def main(command):
    servers.shut_out_real_clouds()
    with servers.moto_server() as aws, servers.azurite_server(["hospital"]) as azure, servers.gcs_server() as google:
        aws.client.create_bucket(Bucket="hospital-aws")
        azure.client("hospital").create_container("hospital-azure")
        for name in ("hospital-google", "hospital-vault"):
            google.client().create_bucket(name)
        endpoints = {"S3_ENDPOINT": aws.endpoint, "AZURE_ENDPOINT": azure.endpoint, "GCS_ENDPOINT": google.endpoint}
        return subprocess.call(command, env=os.environ | endpoints | {"AZURE_STORAGE_KEY": azure.KEY})


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
    except (pytest.skip.Exception, pytest.fail.Exception) as missing:
        sys.exit(f"This {missing}.")
