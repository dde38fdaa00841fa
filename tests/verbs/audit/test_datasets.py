"""Audits of several tables. The figures are checked against DuckDB's joins of the unsplit rows."""

import copy
import datetime
import re

import duckdb
import numpy as np
import pyarrow as pa
import pytest
import yaml

import vsplit
from tests.datasets import Ehr, records
from tests.projects import kinds
from tests.verbs.audit.tables import draws, followed, found, labels
from vsplit.verbs.audit import joins, ties

VISITS = "visits JOIN patients ON patient = patients.id"
CHAIN = f"{VISITS} JOIN diagnoses ON visit = visits.id"
START = datetime.datetime(2020, 1, 1)


def ask(tables, sql):
    with duckdb.connect() as database:
        for name, rows in tables.items():
            database.register(name, rows)
        return database.sql(sql).fetchall()[0]


def assert_sizes(sizes, tables, rows):
    groups = f"SELECT count(*) AS n FROM {rows} GROUP BY {', '.join(sizes.columns)}"
    totals = "sum(n), count(*), count_if(n = 1), coalesce(sum(n) FILTER (n < 5), 0)"
    assert (sizes.rows, sizes.groups, sizes.unique, sizes.under_5) == ask(tables, f"SELECT {totals} FROM ({groups})")


def plus(tables, table, **columns):
    for name, values in columns.items():
        tables = tables | {table: tables[table].append_column(name, pa.array(values))}
    return tables


def clinic(tmp_path, **rules):
    """Visits and labs both refer to patients, and notes to visits."""
    tables = {
        "patients": {"primary_key": ["id"]},
        "visits": {"primary_key": ["id"], "references": {"patient": "patients.id"}},
        "labs": {"references": {"patient": "patients.id"}},
        "notes": {"references": {"visit": "visits.id"}},
    }
    return Ehr(tmp_path, {"tables": tables, "other_columns": "anywhere", **rules})


def clinic_rows(count=300):
    """No column tells anything of another. Patients are numbered from 0, and visits have text keys."""
    visits = labels("V", range(2 * count))
    return {
        "patients": pa.table(
            {"id": range(count), "zip": labels("ZIP", draws(9, count, 1)), "age": draws(90, count, 2)}
        ),
        "visits": pa.table(
            {"id": visits, "patient": draws(count, 2 * count, 3), "ward": labels("WARD", draws(7, 2 * count, 4))}
        ),
        "labs": pa.table({"patient": draws(count, 3 * count, 5), "test": labels("TEST", draws(40, 3 * count, 6))}),
        "notes": pa.table({"visit": visits * 2, "topic": labels("TOPIC", draws(5, 4 * count, 7))}),
    }


def of_patient(tables, table, values):
    return [values[patient] for patient in tables[table]["patient"].to_pylist()]


@pytest.mark.parametrize("audited", ["source", "table"])
def test_a_location_is_judged_by_all_tables_and_groups_are_those_of_the_true_join(ehr, audited):
    tables = records()
    run = vsplit.run(ehr, data=tables) if audited == "table" else vsplit.plan(ehr, data=tables)
    result = vsplit.audit(ehr, data=tables if audited == "source" else None)

    assert (result.audited, result.table, result.not_measured) == (audited, "ehr", [])
    assert result.tables == {name: len(rows) for name, rows in tables.items()}
    held = {each.location: (set(each.columns), each.pseudonyms) for each in result.locations}
    assert held == {each.location: (set(each.columns), each.pseudonyms) for each in run.fragments}
    risks = {tuple(risk.columns): risk for risk in result.forbidden}
    for rule, rows in zip(ehr["forbidden"], ["patients", CHAIN, VISITS], strict=True):
        assert_sizes(risks[tuple(rule)].sizes, tables, rows)
        assert risks[tuple(rule)].lacks == {name: [c for c in rule if c not in held[name][0]] for name in held}
    assert risks["patients.zip", "diagnoses.code"].sizes.row.startswith("each a row of diagnoses, joined on")
    (analyst,) = [each for each in result.locations if each.joins]
    assert analyst.joins == [["patients", "visits", "diagnoses"]]
    assert analyst.parts[-1].columns == ["patients.birth_year", "diagnoses.code"]
    assert_sizes(analyst.parts[-1], tables, CHAIN)
    assert {tie.location for tie in result.ties if tie.by_pseudonym} == {analyst.location}


def test_the_terminal_shows_the_gravest_sets_and_says_what_was_not_tried(tmp_path, cli):
    extra = {f"c{n}": draws(n + 1, 60, n) for n in range(20)}
    project = clinic(tmp_path, forbidden=[["patients.age", f"visits.{name}"] for name in extra])
    vsplit.run(project, data=plus(clinic_rows(30), "visits", **extra))
    project["forbidden"].append(["visits.c0", "visits.c1"])

    out = cli("audit", project.save()).out

    sets = out.split("\n\n")[1].splitlines()[2:]
    assert re.match(r"visits.c0, visits.c1 +0 \(0%\) +60 in visits +[a-z]\b", sets[0])
    unique = [int(re.search(r" (\d+) \(.* 60 in visits \+ patients +none", line)[1]) for line in sets[1:-1]]
    assert len(unique) == 14 and unique == sorted(unique, reverse=True) and sets[-1].startswith("... and 6 more")
    assert " and 19 more" in out and "they may match more rows on equal values" in out


def test_a_stricter_rule_across_tables_is_a_breach(ehr):
    vsplit.run(ehr, data=records(30))
    ehr.update(forbidden=[*ehr["forbidden"], ["patients.sex", "visits.ward"]], together=[], other_columns="anywhere")
    assert ("breach", "patients.sex", "visits.ward") in found(vsplit.audit(ehr))


def test_siblings_orphans_and_a_key_with_most_rows_are_joined_rightly_in_little_memory(tmp_path):
    project = clinic(tmp_path, forbidden=[["labs.test", "notes.topic", "patients.age"]])
    tables = clinic_rows(2200)
    patient = tables["labs"]["patient"].to_pylist()
    patient[:4500], patient[-7:], patient[-9:-7] = [patient[0]] * 4500, [10**6] * 7, [None] * 2
    tables["labs"] = tables["labs"].set_column(0, "patient", pa.array(patient, pa.float64()))

    small = vsplit.audit(project, data=tables, memory="1MB")

    (sizes,) = [risk.sizes for risk in small.forbidden if len(risk.columns) == 3]
    rows = "notes JOIN visits ON visit = visits.id JOIN patients ON visits.patient = patients.id"
    assert_sizes(sizes, tables, f"{rows} JOIN labs ON labs.patient = patients.id")
    assert sizes.row.startswith("each a combination of related rows of notes and labs")
    (warning,) = small.warnings
    assert warning.kind == "orphans" and warning.message.startswith("In 7 rows, labs.patient refers")
    assert small == vsplit.audit(project, data=tables)


def test_a_table_that_refers_to_its_grandparent_too_is_not_multiplied(tmp_path):
    project, tables = clinic(tmp_path, forbidden=[["patients.zip", "visits.ward", "notes.topic"]]), clinic_rows(50)
    project["tables"]["notes"]["references"] = {"patient": "patients.id", "visit": "visits.id"}
    tables = plus(tables, "notes", patient=tables["visits"]["patient"].to_pylist() * 2)
    sizes = vsplit.audit(project, data=tables).forbidden[-1].sizes
    assert_sizes(sizes, tables, "notes JOIN visits ON visit = visits.id JOIN patients ON notes.patient = patients.id")


@pytest.mark.parametrize("reason", ["no references lead", "has over", "no rows of labs were read"])
def test_what_was_not_measured_has_no_figure(tmp_path, cli, monkeypatch, reason):
    project, tables = clinic(tmp_path, forbidden=[["visits.ward", "labs.test"]]), clinic_rows(40)
    if reason == "no references lead":
        project["tables"]["labs"] = {"drop": ["patient"]}
    elif reason == "has over":
        monkeypatch.setattr(joins, "MOST_ROWS", 10)
    else:
        del tables["labs"]
    page = tmp_path / "report.html"

    result = vsplit.audit(project.with_sources(tables), html=page)

    assert result.forbidden[-1].sizes is None and "not_measured" in kinds(result)
    assert any("[visits.ward, labs.test]" in text and reason in text for text in result.not_measured)
    assert re.search(r"visits.ward, labs.test +not measured", cli("audit", project.save()).out)
    assert reason in page.read_text()


def test_data_for_one_table_is_audited_beside_the_stored_others(ehr):
    vsplit.run(ehr, data=records(30))
    result = vsplit.audit(ehr, data={"patients": records(20)["patients"]})
    assert (result.audited, result.stored_tables) == ("source", ["visits", "diagnoses"])
    assert result.tables == {"patients": 20, "visits": 60, "diagnoses": 120}
    assert [w.message[:11] for w in result.warnings if w.kind == "orphans"] == ["In 21 rows,"]
    with pytest.raises(vsplit.UsageError, match="maps their names to rows"):
        vsplit.audit(ehr, data=records(5)["patients"])


def test_tables_with_no_rows_are_audited(ehr, tmp_path):
    for tables in (records(0), records(9) | {"visits": records(0)["visits"]}):
        result = vsplit.audit(ehr, data=tables, html=tmp_path / "report.html")
        assert result.ok and result.forbidden[-1].sizes.rows == 0


def test_unrelated_values_and_small_numbers_give_no_finding(tmp_path):
    rules = [["patients.zip", "visits.ward"], ["patients.age", "labs.test"], ["patients.age", "notes.topic"]]
    tables = clinic_rows()
    # A visit's day is known to its patient's other visits, but not from another patient's.
    tables = plus(tables, "labs", day=of_patient(tables, "labs", np.random.default_rng(0).permutation(300) / 7))
    project = clinic(tmp_path, forbidden=[*rules, ["patients.zip", "labs.day"]])
    result = vsplit.audit(project, data=tables)
    assert [each for each in found(result) if each[-1] != "labs.patient"] == []
    assert [each for each in result.inferences if not each.target.startswith("labs.")] == []


def test_a_column_gives_one_of_its_grandparent_away(tmp_path):
    tables = clinic_rows()
    area = [zip_code.lower() for zip_code in of_patient(tables, "visits", tables["patients"]["zip"].to_pylist())]
    project = clinic(tmp_path, forbidden=[["patients.zip", "patients.age"]], together=[["notes.area", "patients.age"]])
    tables = plus(tables, "notes", area=area * 2)
    result = vsplit.audit(project, data=tables)
    assert found(result) == [("inference", "notes.area", "patients.zip")]
    assert result.inferences[0].rows == len(set(tables["visits"]["patient"].to_pylist()))
    after = vsplit.audit(followed(project, result), data=tables)
    assert after.ok and [each.wrong for each in after.inferences if each.declared] == [0]


def test_copies_of_another_tables_encrypted_columns_are_found(tmp_path):
    tables, names = clinic_rows(), labels("NAME", range(300))
    tables = plus(tables, "patients", secret=names, card=np.arange(300) * 977 + 10**6)
    tables = plus(tables, "visits", label=[f"for {name}" for name in of_patient(tables, "visits", names)])
    tables = plus(tables, "labs", during=labels("V", draws(50, 900)), paid=draws(99, 900, 8) * 977 + 10**6)
    tables = plus(tables, "notes", patient=draws(80, 1200, 9), score=draws(80, 1200, 10))
    result = vsplit.audit(clinic(tmp_path, encrypt=["patients.secret", "patients.card"]), data=tables)
    assert found(result) == [
        ("copy", "visits.label", "patients.secret"),
        ("copy", "labs.during", "visits.id"),
        ("copy", "labs.paid", "patients.card"),
        ("copy", "notes.patient", "patients.id"),
    ]


def with_deaths():
    """A third of the patients die at their visits' end, and two of them on each day."""
    tables = clinic_rows()
    died = [
        START + datetime.timedelta(days=i // 6 * 9 if i < 60 else i * 9) if i % 3 == 0 else None for i in range(300)
    ]
    hours = draws(23, 600, 11).tolist()
    ends = [
        day and day + datetime.timedelta(hours=h + 1)
        for day, h in zip(of_patient(tables, "visits", died), hours, strict=True)
    ]
    ends[:40] = [died[297]] * 40
    return plus(plus(tables, "patients", died=pa.array(died).cast(pa.date32())), "visits", ended=ends)


def test_rows_tied_on_equal_values_are_counted_and_are_no_finding(tmp_path, cli):
    project, tables = clinic(tmp_path).with_sources(with_deaths()), with_deaths()
    outcome = cli("audit", project.save(), "--strict", "--html", tmp_path / "report.html")
    result = vsplit.audit(project)

    (tie,) = [each for each in result.ties if each.tables == ["patients", "visits"]]
    (by_day,) = [each for each in tie.on if each.by_day]
    assert (by_day.columns, tie.by_pseudonym) == (["patients.died", "visits.ended"], False)
    pairs = "SELECT p.id AS patients, v.id AS visits, p.id = patient AS ok"
    pairs += " FROM patients p JOIN visits v ON died = ended::DATE"
    for table in tie.tables:
        alone = f"SELECT any_value(ok) AS ok FROM ({pairs}) GROUP BY {table} HAVING count(*) = 1"
        expected = ask(tables, f"SELECT count_if(ok), count_if(NOT ok) FROM ({alone})")
        assert (by_day.right[table], by_day.wrong[table]) == expected and tie.matched[table] == expected[0] > 5
    assert by_day.wrong["visits"] > 0
    assert "patients.died" not in {name for each in result.findings for name in each.columns}
    for output in (outcome.out, (tmp_path / "report.html").read_text()):
        assert "patients.died = visits.ended by day" in output and not re.search(r"(ZIP|WARD|V)-\d|202\d-0", output)


def test_ties_beyond_the_cap_are_not_reported_as_none(tmp_path, monkeypatch):
    monkeypatch.setattr(ties, "_MOST_WORK", 10)
    result = vsplit.audit(clinic(tmp_path), data=with_deaths())
    assert result.ties[0].matched is None and "too many rows and columns" in result.not_measured[0]


@pytest.mark.parametrize(
    ("kind", "rules"),
    [("copy", {"encrypt": ["patients.died"]}), ("tie", {"forbidden": [["patients.died", "visits.ward"]]})],
)
def test_equal_values_are_a_finding_where_they_show_a_column_that_the_location_must_lack(tmp_path, kind, rules):
    project, tables = clinic(tmp_path, together=[["visits.ended", "visits.ward"]], **rules), with_deaths()
    result = vsplit.audit(project, data=tables)
    assert found(result) == [(kind, "visits.ended", "patients.died")]
    assert vsplit.audit(followed(project, result), data=tables).ok


def test_arrival_and_matched_rows_go_by_table(tmp_path):
    together = [["visits.ward", "visits.bed"], ["visits.day", "visits.bed"]]
    project = clinic(
        tmp_path, forbidden=[["patients.zip", "visits.day"], ["visits.ward", "visits.day"]], together=together
    )
    tables = plus(clinic_rows(100), "visits", day=draws(50, 200, 12), bed=np.r_[draws(3, 196, 13), 7, 8, 9, 10])
    vsplit.run(project, data=tables)
    late = {"id": labels("W", range(30)), "patient": range(30), "ward": labels("WARD", draws(7, 30))}
    vsplit.run(project, data={"visits": pa.table(late | {"day": [99] * 30, "bed": [0] * 30})}, append=True, batch="1")

    result = vsplit.audit(project)

    assert found(result) == [("arrival", "visits.day")]
    assert yaml.safe_load(result.fix) == {"hold_back": {"rows": 1000, "spread": {"visits.day": 14}}}
    assert (result.pairs[0].matched, result.pairs[0].tables["visits"]) == (4, 4)


def test_following_the_fixes_converges_and_keeps_the_pseudonyms(tmp_path, cli):
    tables = clinic_rows()
    tables = plus(tables, "patients", town=[z.lower() for z in tables["patients"]["zip"].to_pylist()], ssn=range(300))
    tables = plus(tables, "labs", email=labels("who@example.org", range(900)))
    project = clinic(tmp_path, forbidden=[["patients.zip", "visits.ward"]], anywhere=["LABS.Email", "labs.test"])
    project["together"] = [["patients.town", "visits.ward", "notes.topic", "visits.patient_pseudonym"]]
    project["tables"]["patients"] |= {
        "together": [["ssn", "id_pseudonym"], ["zip", "Age"]],
        "anywhere": ["SSN", "town"],
    }
    project["tables"]["visits"]["implies"] = [{"from": "id", "to": "patient"}]
    project.with_sources(tables)
    first = vsplit.audit(project)

    assert yaml.safe_load(first.fix)["encrypt"] == ["patients.ssn", "labs.email"]
    assert yaml.safe_load(first.fix)["implies"] == [{"from": ["patients.town"], "to": ["patients.zip"]}]
    own = {"together": [["id_pseudonym"], ["zip", "age"]], "anywhere": ["town"]}
    assert {table: yaml.safe_load(keys) for table, keys in first.table_fixes.items()} == {"patients": own}
    assert "Rules under tables.patients have to change" in first.next_step
    assert f"under tables.patients, in place of any with the same name:\n\n{first.table_fixes['patients']}" in (
        cli("audit", project.save()).out
    )
    for finding in first.findings:
        after = vsplit.audit(followed(copy.deepcopy(project), finding))
        assert (finding.kind, *finding.columns) not in found(after)
    assert followed(project, first)["together"] == [["visits.ward", "notes.topic", "visits.patient_pseudonym"]]
    vsplit.run(project)
    assert vsplit.audit(project).findings == []


def test_waiting_rows_composite_keys_cycles_and_nested_columns(tmp_path):
    tables = {
        "staff": {
            "primary_key": ["site", "n"],
            "references": {"site, boss": ["staff.site", "staff.n"], "team": "teams.id"},
        },
        "teams": {"primary_key": ["id"], "references": {"site, lead": ["staff.site", "staff.n"]}},
    }
    rules = {"forbidden": [["staff.grade", "teams.kind"]], "other_columns": "anywhere", "hold_back": {"rows": 50}}
    staff = {"site": [1, 2] * 30, "n": np.arange(60) // 2, "boss": [0] * 59 + [77], "team": draws(6, 60)}
    staff |= {"grade": pa.array(labels("G", draws(3, 60, 1))).dictionary_encode(), "tags": [["a"], None, []] * 20}
    teams = {"id": range(6), "site": [1] * 6, "lead": range(6), "kind": labels("K", [0, 0, 1, 1, 2, 3])}
    rows, project = {"staff": pa.table(staff), "teams": pa.table(teams)}, Ehr(tmp_path, rules | {"tables": tables})
    assert vsplit.run(project, data=rows).waiting == 6

    result = vsplit.audit(project, html=tmp_path / "report.html")

    assert_sizes(result.forbidden[-1].sizes, rows, "staff JOIN teams ON team = teams.id")
    assert [w.message[:32] for w in result.warnings] == ["In 1 row, staff.site, staff.boss"]
