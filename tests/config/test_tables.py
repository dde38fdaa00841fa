"""A config with `tables`: its keys, its references, and the errors in them."""

import pytest
import yaml

import vsplit
from tests.datasets import records
from vsplit.config import load_config
from vsplit.config.filing import policy_text
from vsplit.config.references import references_of
from vsplit.config.tables import table_configs

TEXT = """\
tables:
  patients:
    source: patients.csv
    primary_key: [id]
    encrypt: [name]
  visits:
    source: ${VISITS}
    references: {patient: patients.id}
    other_columns: drop
other_columns: anywhere
forbidden:
  - [patients.zip, visits.day]
"""


@pytest.fixture
def written(tmp_path):
    (tmp_path / "patients.csv").write_text("id,name,zip\n1,Ann,02134\n")
    (tmp_path / "visits.csv").write_text("patient,day,note\n1,4,x\n")

    def write(*changes):
        text = TEXT
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "ehr.yaml").write_text(text)
        return tmp_path / "ehr.yaml"

    return write


def test_the_top_gives_defaults_and_both_ends_of_a_reference_are_encrypted(written, monkeypatch):
    monkeypatch.setenv("VISITS", "visits.csv")
    plan = vsplit.plan(written())
    assert (plan.table, plan.dropped) == ("ehr", ["visits.note"])
    assert plan.encrypted == ["patients.id", "patients.name", "visits.patient"]
    assert [fragment.columns for fragment in plan.fragments] == [["patients.zip"], ["visits.day"]]


def test_only_a_command_that_reads_a_source_needs_its_variable(written):
    assert list(table_configs(load_config(written()))) == ["patients", "visits"]
    with pytest.raises(vsplit.UsageError, match=r"ehr.yaml:7: the environment variable VISITS is not set"):
        vsplit.plan(written())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[patients.zip, visits.day]", "[zip, visits.day]", r":12: write 'zip' as table.column"),
        ("[patients.zip, visits.day]", "[patient.zip, visits.day]", r":12: .* Did you mean 'patients'"),
        ("patients.zip", "patients.zpi", r"In the table patients: .*:12: the table has no column 'zpi'"),
        ("[name]", "[nmae]", r"In the table patients: .*:5: the table has no column 'nmae'"),
        ("patients.id}", "patients.di}", r"In the table patients: .*:8: the table has no column 'di'"),
        ("patients.id}", "id}", r":8: write 'id' as table.column"),
        ("patients.id}", "visits.patient}", r":8: visits.patient refers to itself"),
        ("patients.id}", "[patients.id, patients.zip]}", r":8: a reference has as many columns"),
        ("    encrypt: [name]", "    anywhere: [id]", r":5: 'id' is an end of a reference"),
        ("    encrypt: [name]", "    encrpt: [name]", r":5: unknown key 'encrpt'. Did you mean 'encrypt'"),
        ("    encrypt: [name]", "    vault: x", r":5: 'vault' is indented under `tables`"),
        ("    encrypt: [name]", "    forbidden: [a, b]", r":5: `tables.patients.forbidden` takes a list of lists"),
        ("source: patients.csv", "source: {url: patients.csv, shet: x}", r":3: unknown key 'shet'. .* 'sheet'"),
        ("other_columns: anywhere", "primary_key: [id]", r":10: `primary_key` concerns one table"),
        ("other_columns: anywhere", "references: {a: b}", r":10: `references` belongs to one of several tables"),
        ("other_columns: anywhere", "table: x", r":10: `table` names a single table"),
        ("other_columns: anywhere", "hold_back: {spread: {day: 9}}", r":10: write 'day' as table.column"),
        ("  visits:", "  ../visits:", r":6: .* must not hold a dot"),
        ("  visits:", "  _stamp:", r":6: .* start with `_`"),
        ("  visits:", "  Patients:", r":6: SQL and some disks take 'patients' and 'Patients' for one name"),
    ],
)
def test_a_mistake_is_named_with_its_line(written, monkeypatch, old, new, message):
    monkeypatch.setenv("VISITS", "visits.csv")
    with pytest.raises(vsplit.UsageError, match=message):
        vsplit.plan(written((old, new)))


def references(given, key=()):
    tables = {"visits": {"primary_key": key}, "notes": {"references": given}}
    return [(str(each.child), str(each.parent)) for each in references_of(load_config({"tables": tables}))]


def test_columns_that_refer_to_different_columns_of_one_table_are_one_reference():
    whole = [("notes.p, notes.n", "visits.patient, visits.number")]
    assert references({"n": "visits.number", "p": "visits.patient"}, ["patient", "number"]) == whole
    assert references({"p, n": ["visits.patient", "visits.number"]}) == whole
    assert references({"first": "visits.id", "last": "visits.id"}) == [
        ("notes.first", "visits.id"),
        ("notes.last", "visits.id"),
    ]
    with pytest.raises(vsplit.UsageError, match="unclear which of these columns"):
        references({"p": "visits.patient", "first": "visits.number", "last": "visits.number"})


def test_a_together_set_cannot_hold_a_true_key(ehr):
    ehr["together"].append(["patients.id", "visits.ward"])
    with pytest.raises(vsplit.PlanError, match=r"needs 'patients\.id' in a fragment, but it is encrypted"):
        vsplit.plan(ehr, data=records())


def test_no_source_may_lie_at_a_location_or_be_overwritten(ehr):
    vsplit.run(ehr.with_sources(records()))
    with pytest.raises(vsplit.UsageError, match="is the config's source"):
        vsplit.join(ehr, ehr.root)
    with pytest.raises(vsplit.UsageError, match="source is inside the location 'a'"):
        vsplit.run(ehr, source={"visits": ehr.root / "a" / "visits.csv"})


def test_the_recorded_policy_shows_where_a_table_overrides_the_top_with_a_default():
    tables = {"a": {"other_columns": "error", "min_batch_rows": 0}, "b": {"other_columns": "drop"}}
    given = {"tables": tables, "other_columns": "anywhere", "min_batch_rows": 9}
    assert yaml.safe_load(policy_text(load_config(given))) == given | {"locations": {}}
