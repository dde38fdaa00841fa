"""Names who acts, for the history. It is the machine's own word, and proves nothing."""

import getpass
import os
import socket

_LONGEST = 200


def actor() -> str:
    if not (name := os.environ.get("VSPLIT_ACTOR", "").strip()):
        task = ".".join(filter(None, (os.environ.get(f"AIRFLOW_CTX_{part}_ID") for part in ("DAG", "TASK"))))
        name = f"{_user()}@{socket.gethostname()}" + (f" ({task})" if task else "")
    return "".join(char if char.isprintable() else "?" for char in name[:_LONGEST])


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return str(os.getuid()) if hasattr(os, "getuid") else "unknown"
