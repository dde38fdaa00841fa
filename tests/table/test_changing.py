import pytest

import vsplit
from tests.dataset.operations import OLD, store_old_table
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.table.changing import NewBatch, Rewrite, replace_batches, rewritten
from vsplit.table.table import Table


def rewritten_copy(table, batch):
    return rewritten(table, [batch], table.new_folders(table.fragments, table.contents.encrypted), Budget(10**8))


def test_kept_and_new_batches_are_committed_in_the_given_order(project):
    table = Table.open(store_old_table(project))
    first, second = table.contents.batches
    swapped = Rewrite(table, table.contents, [rewritten_copy(table, second), first])
    replace_batches(table.dataset, Operation("swap"), [swapped])
    assert vsplit.join(project).to_pylist() == OLD[120:].to_pylist() + OLD[:120].to_pylist()
    assert list(project.root.rglob(first.name)) and not list(project.root.rglob(second.name))


def test_a_failed_upload_takes_the_earlier_ones_back(project):
    table, before = Table.open(store_old_table(project)), project.parts(".")
    batches = [
        rewritten_copy(table, table.contents.batches[0]),
        NewBatch(table.dataset.new_batch_name(), lambda: 1 / 0),
    ]
    with pytest.raises(ZeroDivisionError):
        replace_batches(table.dataset, Operation("fail"), [Rewrite(table, table.contents, batches)])
    assert project.parts(".") == before and vsplit.join(project) == OLD
