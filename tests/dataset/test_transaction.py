"""A transaction does not decode a manifest that it knows, but proves that each commit can be read."""

import pytest

import vsplit
from tests.projects import people
from vsplit.config import load_config
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation, Transaction
from vsplit.format.envelope import Envelope


def test_only_the_first_manifest_and_those_of_commits_are_decoded(project, monkeypatch):
    numbers, decode = [], Envelope.open
    monkeypatch.setattr(Envelope, "open", lambda *arguments: numbers.append(arguments[-1]) or decode(*arguments))
    vsplit.run(project, data=people(5))
    assert numbers == [1, 2]
    vsplit.run(project, data=people(5, 5), append=True, batch="second")
    assert numbers == [1, 2, 2, 4]


@pytest.mark.parametrize("keys", [{}, {"spare": True, "hold_back": {"rows": 100}}])
def test_after_a_beginning_the_writer_has_what_any_reader_decodes(project, keys):
    vsplit.run(project | keys, data=people(5))
    dataset = Dataset(load_config(project))
    with Transaction(dataset, Operation("test"), {dataset.new_batch_name(): "t"}):
        assert dataset.vault.latest() == Dataset(load_config(project)).head
