import os
import subprocess
import sys

import pytest

import vsplit

PLUG_IN = """
import pyarrow
from vsplit_connectors.sources import source_of

def Frame(options):
    import pandas
    frame = pandas.DataFrame(dict(n=pandas.array([2**53 + 1, None], dtype="Int64")))
    return source_of({data}, options)
"""


@pytest.mark.parametrize("data", ["frame", "pyarrow.table(dict(n=pyarrow.array(frame.n)))"])
def test_a_plug_in_can_use_pandas_although_the_command_line_hid_it(project, data):
    (project.root / "frame_source.py").write_text(PLUG_IN.format(data=data))
    (info := project.root / "frame-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: frame\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vsplit.sources]\nframe = frame_source:Frame\n")
    project.update(source="frame://x", encrypt=[], forbidden=[], together=[], anywhere=["n"])
    command = [sys.executable, "-m", "vsplit", "run", project.save()]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(project.root)}, check=True)
    assert vsplit.join(project)["n"].to_pylist() == [2**53 + 1, None]
