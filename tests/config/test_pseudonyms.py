"""Which keys have a pseudonym, and under which name."""

from collections import Counter

import pytest

import vsplit
from tests.datasets import records
from tests.projects import people
from vsplit.config import bind, load_config


@pytest.mark.parametrize("primary_key", [[], ["name", "id"]])
def test_a_location_counts_people_by_the_pseudonym_of_person(project, primary_key):
    names = ["Ann", "Bo", "Ann", "Cy", "Ann", "Bo"]
    project.update(person="name", primary_key=primary_key)
    project["together"][1].append("name_pseudonym")
    vsplit.run(project, data=people(6).set_column(1, "name", [names]))
    assert sorted(Counter(project.fragment("b")["name_pseudonym"]).values()) == sorted(Counter(names).values())


def test_a_primary_key_that_starts_with_person_gets_a_number():
    policy = bind(load_config({"person": "mrn", "primary_key": ["mrn", "visit"], "encrypt": ["mrn", "visit"]}))
    assert policy.pseudonyms == {("mrn",): "mrn_pseudonym", ("mrn", "visit"): "mrn_pseudonym_2"}


def test_in_a_dataset_only_the_table_of_person_has_its_pseudonym(ehr):
    tables = records(2)
    tables["visits"] = tables["visits"].append_column("name", tables["visits"]["ward"])
    ehr.update(person="patients.name", encrypt=["visits.name"], other_columns="anywhere")
    ehr["together"] = [["patients.sex", "patients.name_pseudonym"]]
    assert [name for each in vsplit.plan(ehr, data=tables).fragments for name in each.pseudonyms] == [
        "patients.name_pseudonym"
    ]
    ehr["together"] = [["visits.ward", "visits.name_pseudonym"]]
    with pytest.raises(vsplit.UsageError, match="no column 'name_pseudonym'"):
        vsplit.plan(ehr, data=tables)
