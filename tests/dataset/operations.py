"""The operations that change a table, each with the rows that it should leave."""

import pyarrow.parquet as pq

import vsplit
from tests.projects import POLICY, people
from vsplit.verbs.key import rotate_key

OLD = people(220)
OPERATIONS = {
    "run": (lambda project: vsplit.run(project, data=people(130, 500)), people(130, 500)),
    "append": (lambda project: vsplit.run(project, data=people(100, 220), append=True, batch="new"), people(320)),
    "compact": (vsplit.compact, OLD),
    "erase": (lambda project: vsplit.erase(project, {"id": [0, 219]}), OLD[1:-1]),
    "rotate": (rotate_key, OLD),
}


def store_old_table(project):
    vsplit.run(project, data=OLD[:120])
    vsplit.run(project, data=OLD[120:], append=True, batch="old")
    return project


def assert_no_location_holds_a_forbidden_set(project):
    for location in project["locations"]:
        held = {name for path in project.parts(location) for name in pq.read_schema(path).names}
        assert held.isdisjoint(POLICY["encrypt"]) and not any(held.issuperset(rule) for rule in POLICY["forbidden"])
