"""The config: read from YAML, checked as a whole, and bound to a table's real columns.

load.py         turns a path or a mapping into a checked `Config`
yaml_file.py    reads YAML, and keeps each line number
environment.py  fills in `${NAME}`
secrets.py      recognises a key or a password in the wrong place
model.py        the config's keys and their types
groups.py       expands the groups in forbidden sets
store_options.py  checks the keys that a store declares
origins.py      collects errors, each with its file and line
separation.py   checks that locations, the key and the source are kept apart
tables.py       gives each table of a dataset a config of its own, and names.py writes `table.column`
references.py   which table's rows belong to which other's
policy.py       binds the rules to a table's columns, and pseudonyms.py names its pseudonyms
dataset_policy.py  joins the tables' policies and the rules across them
rewriting.py    writes changed rules as YAML, and applies them
filing.py       writes all the rules as YAML, for an audit's record
renaming.py     matches a column by its former names too
source.py       opens the source
quoting.py      writes names as YAML
schema.py       prints the JSON Schema
"""

from vsplit.config.load import ConfigLike, load_config
from vsplit.config.model import Config, KeySpec
from vsplit.config.policy import Policy, bind

__all__ = ["Config", "ConfigLike", "KeySpec", "Policy", "bind", "load_config"]
