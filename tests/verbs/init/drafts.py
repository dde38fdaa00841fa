"""Runs `init` on several tables, and reads what it wrote."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import yaml

import vsplit
from vsplit.config import load_config
from vsplit.config.references import references_of


def folder_of(root, files):
    """Write each file from its text, or from its columns."""
    for name, content in files.items():
        (path := root / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        else:
            (pq.write_table if name.endswith(".parquet") else pa.csv.write_csv)(pa.table(content), path)
    return root / "data"


class Draft:
    def __init__(self, source, root):
        self.path = vsplit.init(source, root / "draft.yaml")
        self.text = self.path.read_text()
        self.rules = yaml.safe_load(self.text)
        self.tables = self.rules.get("tables", {})

    @property
    def references(self):
        """These are what vsplit reads in the draft."""
        return {f"{each.child} > {each.parent}" for each in references_of(load_config(self.path))}

    @property
    def primary_keys(self):
        return {name: table["primary_key"] for name, table in self.tables.items() if "primary_key" in table}

    @property
    def encrypted(self):
        return {f"{name}.{column}" for name, table in self.tables.items() for column in table.get("encrypt", [])}

    def run(self):
        result = vsplit.run(self.path)
        assert (result.published, result.waiting) == (True, 0)

    def rows(self, table):
        return [tuple(row.values()) for row in vsplit.join(self.path, table=table).to_pylist()]
