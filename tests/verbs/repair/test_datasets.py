"""One repair mends all tables of a dataset, and their pseudonyms still join."""

from collections import Counter

import pytest

import vsplit
from tests.datasets import records
from tests.projects import kinds
from tests.verbs.repair.damage import flip, lose

TABLES = records()


def codes_by_ward(held):
    wards = dict(zip(*held["visits"].select(["id_pseudonym", "ward"]).to_pydict().values(), strict=True))
    return Counter((wards[row["visit_pseudonym"]], row["code"]) for row in held["diagnoses"].to_pylist())


@pytest.mark.parametrize("target", ["a", "c"])
def test_a_lost_location_comes_back_with_its_pseudonyms(ehr, target):
    ehr["spare"] = True
    vsplit.run(ehr, data=TABLES)
    before = codes_by_ward(ehr.held("a"))
    lose(ehr, "a")
    assert vsplit.join(ehr) == TABLES
    ehr["locations"] = {name: ehr["locations"][name] for name in (target, "b")}
    vsplit.repair(ehr)
    assert vsplit.verify(ehr, data=TABLES).problems == [] and codes_by_ward(ehr.held(target)) == before


def test_each_table_takes_a_source_of_its_own(ehr, cli):
    vsplit.run(ehr.with_sources(TABLES))
    for table in ("patients", "visits"):
        flip(ehr.parts(f"b/ehr/{table}")[0])
    outcome = cli("repair", ehr.save(), "--source", f"visits={ehr.root}/visits.parquet")
    assert outcome.code == 1 and "patients.zip in 120 rows (1-120)" in outcome.err and "visits." not in outcome.err
    vsplit.repair(ehr, data={"patients": TABLES["patients"]})
    assert vsplit.verify(ehr, against_source=True).problems == []


def test_giving_up_parents_warns_of_their_children(ehr):
    vsplit.run(ehr, data=TABLES)
    flip(ehr.parts("vault/ehr/patients")[0])
    assert "orphans" in kinds(vsplit.repair(ehr, give_up=True))
    assert vsplit.join(ehr) == TABLES | {"patients": TABLES["patients"][:0]}
