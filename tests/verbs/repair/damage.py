"""Ways to damage a stored table, and tables to damage."""

import shutil

import pyarrow as pa

import vsplit
from tests.projects import POLICY, Project, people

ALL = people(300)


def flip(path, at=None, bit=1):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if at is None else at] ^= bit
    path.write_bytes(data)


def lose(project, location):
    shutil.rmtree(project.root / location)


def two_batches(root, **keys):
    """a has age, sex and visits; b has zip, illness and visits; c is not in use."""
    project = Project(root, POLICY | keys)
    vsplit.run(project, data=ALL[:200])
    vsplit.run(project, data=ALL[200:], append=True, batch="second")
    return project


def batch_files(project, store, index, name="part"):
    batch = vsplit.status(project).batches[index].name
    return [path for path in project.parts(store) if path.parent.name == batch and path.name.startswith(name)]


def numbers_in(loss):
    return [number for first, last in loss.row_numbers for number in range(first, last + 1)]


def with_nulls(table, columns, numbers):
    """Rows count from 1."""
    numbers = set(numbers)
    rows = [row | dict.fromkeys(columns) if n in numbers else row for n, row in enumerate(table.to_pylist(), 1)]
    return pa.Table.from_pylist(rows, table.schema)


def assert_whole(project, rows):
    assert vsplit.verify(project).problems == []
    assert vsplit.join(project).to_pylist() == rows.to_pylist()
    assert vsplit.repair(project, dry_run=True).damaged == []
