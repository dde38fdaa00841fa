import pyarrow as pa
import pytest

from vsplit_connectors.runtime.scratch import Spool

BATCHES = [pa.record_batch({"n": pa.array([number] * 100, pa.int64())}) for number in range(4)]  # 800 bytes each


@pytest.mark.parametrize(("memory", "held", "spilled"), [(0, 0, True), (2000, 1600, True), (3200, 3200, False)])
def test_a_spool_keeps_within_its_memory_and_gives_the_batches_back_in_order(memory, held, spilled):
    spool = Spool(memory)
    assert [spool.add(batch) for batch in BATCHES] == [0, 1, 2, 3]
    assert (spool.held, spool.spilled) == (held, spilled)
    assert [spool[3], spool[0]] == [BATCHES[3], BATCHES[0]]
    assert list(spool) == BATCHES
    assert list(spool.drain()) == BATCHES
    assert list(spool) == []


def test_spilled_batches_have_no_file_name(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spool = Spool(0)
    spool.add(BATCHES[0])
    assert spool.spilled
    assert list(tmp_path.iterdir()) == []
    spool.close()
