import pytest

import vsplit
from vsplit.config import load_config
from vsplit.output import output_file, output_folder, output_path


@pytest.mark.parametrize("source", ["in", "in/*.csv", "in/a.csv"])
def test_no_file_of_the_source_is_overwritten(tmp_path, source):
    (tmp_path / "in").mkdir()
    for name in ("in/a.csv", "earlier.csv"):
        (tmp_path / name).write_text("n\n1\n")
    config = load_config({"source": tmp_path / source})
    with pytest.raises(vsplit.UsageError, match="is the config's source"):
        output_path(tmp_path / "in" / "a.csv", config)
    assert output_path(tmp_path / "earlier.csv", config) == tmp_path / "earlier.csv"


@pytest.mark.parametrize(("source", "warns"), [("in", True), ("in/*.csv", True), ("in/a*.csv", False), ("i", False)])
def test_a_new_file_that_the_next_run_would_read_draws_a_warning(tmp_path, caplog, source, warns):
    output_path(tmp_path / "in" / "new.csv", load_config({"source": tmp_path / source}))
    assert ("among the source's files" in caplog.text) == warns


def test_a_source_that_is_gone_does_not_stop_the_output(tmp_path):
    (path := tmp_path / "earlier.csv").touch()
    assert output_path(path, load_config({"source": tmp_path / "gone.csv"})) == path


def test_a_path_that_the_system_refuses_is_bad_usage(tmp_path):
    config, name = load_config({}), "x" * 300
    with pytest.raises(vsplit.UsageError, match="too long"):
        output_folder(tmp_path / name, config)
    with pytest.raises(vsplit.UsageError, match="too long"), output_file(output_path(tmp_path / f"{name}.csv", config)):
        pass
