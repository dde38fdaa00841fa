"""Matches count earlier changes, so there can be more of them than the table has rows."""

import re

import pyarrow as pa

import vsplit
from tests.projects import Project


def test_no_share_is_above_100_percent(tmp_path, cli):
    policy = {"forbidden": [["age", "zip"]], "together": [["age", "n"], ["zip", "n"]], "hold_back": False}
    project = Project(tmp_path, policy)
    for first in (0, 10, 20, 30):  # The last three each bring ten rows that are unique on `n`.
        vsplit.run(project, data=pa.table({"n": range(first, first + 10), "age": [1] * 10, "zip": [2] * 10}))

    printed = cli("audit", project.save(), "--html", tmp_path / "report.html").out

    page = (tmp_path / "report.html").read_text().partition("<body>")[2]
    assert "30 (with former rows)" in printed
    assert "at least 30 rows (with former rows)" in page and "30 rows matched</b> (with former rows)" in page
    assert max(map(float, re.findall(r"([\d.]+)%", printed + page))) <= 100
