"""A real PostgreSQL server on loopback, as a fixture."""

import glob
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.servers import free_ports, need, program

PASSWORD = "pw-Zq81x"


@dataclass
class Postgres:
    port: int
    psql: Path

    @property
    def url(self):
        return f"postgresql://tester:{PASSWORD}@127.0.0.1:{self.port}/postgres"

    def sql(self, text):
        """Through psql, which shares no code with the driver under test."""
        command = [self.psql, "-XqAt", "-v", "ON_ERROR_STOP=1", self.url]
        environment = {**os.environ, "PGCLIENTENCODING": "UTF8"}
        return subprocess.run(command, input=text.encode(), capture_output=True, check=True, env=environment).stdout


@pytest.fixture(scope="session")
def postgres():
    found = program("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    programs = Path(need(found, "PostgreSQL's server programs")).resolve().parent
    (port,) = free_ports(1)
    with tempfile.TemporaryDirectory() as folder:  # not under tmp_path, which only its owner may enter
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
        Path(folder, "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # the server refuses to run as root
            nobody = pwd.getpwnam("nobody")
            quiet |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, nobody.pw_uid)
        options = ["-U", "tester", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run([programs / "initdb", "-D", "data", *options], check=True, **quiet)
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        process = subprocess.Popen(command, **quiet)
        try:
            server, deadline = Postgres(port, programs / "psql"), time.monotonic() + 60
            while True:
                try:
                    server.sql("select 1")
                    break
                except subprocess.CalledProcessError:
                    if time.monotonic() > deadline or process.poll() is not None:
                        raise
                    time.sleep(0.1)
            yield server
        finally:
            process.send_signal(signal.SIGQUIT)
            process.wait()
