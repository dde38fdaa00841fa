"""Several tables go from `init` to a verified split, back, and through an erasure."""

import csv
import re
import sqlite3
from contextlib import closing
from datetime import date, timedelta

import pyarrow.parquet as pq
import pytest

import vsplit
from tests.connectors.sources.postgres import PASSWORD
from tests.test_corpus import CORPUS
from tests.test_corpus import pytestmark as needs_the_corpus
from tests.verbs.init.drafts import Draft, folder_of
from vsplit.config import load_config

CLINIC = """
create table patients (
    id int primary key, birth_date date, zip text, guardian int references patients on delete cascade);
create table {visits} (
    who int references PATIENTS, "No" int, ward text, payer int references patients on delete set null,
    primary key ("No", who));
create table diagnoses (
    p int, "v, ${{X}}" int, n int, icd text, foreign key (p, n) references {visits} (who, "No"));
create table "${{notes}}" ("${{id}}" int primary key, patient_id int, "a, b" int references patients (id));
create view adults as select * from patients;
insert into patients values
    (1, '1970-01-02', '02134', null), (2, '1980-03-04', '94110', null), (3, '2020-05-06', '94110', 2);
insert into {visits} values (1, 1, 'A', 2), (1, 2, 'B', null), (2, 1, 'A', null), (3, 1, 'C', null);
insert into diagnoses values (1, 0, 2, 'E11'), (2, 0, 1, 'I10'), (3, 0, 1, 'J45');
insert into "${{notes}}" values (7, 1, null), (8, 2, null);
"""


def in_the_clear(root):
    """Map each location to the columns in its files."""
    return {
        location.name: {
            f"{part.relative_to(location).parts[1]}.{name}"
            for part in location.rglob("*.parquet")
            for name in pq.read_schema(part).names
        }
        for location in root.glob("out/cloud_*")
    }


def make_the_clinics_trip(draft, root):
    assert draft.primary_keys == {"patients": ["id"], "My_Visits": ["No", "who"], "notes": ["$${id}"]}
    assert draft.references == {
        "patients.guardian > patients.id",
        "My_Visits.who > patients.id",
        "diagnoses.n, diagnoses.p > My_Visits.No, My_Visits.who",
        "notes.a, b > patients.id",
        "notes.patient_id > patients.id",
    }
    guessed = [line.split(":")[0].strip() for line in draft.text.splitlines() if "# a guess" in line]
    assert guessed == ["person", "patient_id"]
    assert "# payer: patients.id  # not followed: the database keeps" in draft.text
    draft.run()
    assert vsplit.verify(draft.path, against_source=True).ok
    assert draft.rules["person"] == "patients.id"
    held = in_the_clear(root).values()
    assert [len(own & {"patients.birth_date", "patients.zip", "diagnoses.icd"}) for own in held] == [1, 1, 1]
    assert not set.union(*held) & {"patients.id", "My_Visits.who", "My_Visits.payer", "diagnoses.n"}
    assert sorted(draft.rows("diagnoses")) == [(1, 0, 2, "E11"), (2, 0, 1, "I10"), (3, 0, 1, "J45")]

    vsplit.erase(draft.path, where={"patients.id": "2"})
    assert [tuple(map(str, row)) for row in draft.rows("patients")] == [("1", "1970-01-02", "02134", "None")]
    assert sorted(draft.rows("My_Visits")) == [(1, 1, "A", 2), (1, 2, "B", None)]
    assert (draft.rows("diagnoses"), draft.rows("notes")) == ([(1, 0, 2, "E11")], [(7, 1, None)])


def sqlite(root, script):
    with closing(sqlite3.connect(root / "clinic.db")) as connection:
        connection.executescript(script)
    return root / "clinic.db"


@pytest.fixture
def database(postgres):
    """Create a database of its own from a script, and return its URL."""
    postgres.sql("create database clinic")
    yield lambda script: postgres.sql(f"\\c clinic\n{script}") or postgres.url.removesuffix("postgres") + "clinic"
    postgres.sql("drop database clinic; drop role if exists reader")


def test_sqlite_makes_the_trip(tmp_path):
    make_the_clinics_trip(Draft(sqlite(tmp_path, CLINIC.format(visits='"My. Visits"')), tmp_path), tmp_path)


def test_postgres_makes_the_trip(tmp_path, database, monkeypatch, caplog):
    url = database('create schema "Care";' + CLINIC.format(visits='"Care"."My. Visits"'))
    draft = Draft(url, tmp_path)
    assert PASSWORD not in draft.text + caplog.text and "${VSPLIT_CLINIC_URL}" in caplog.text
    monkeypatch.setenv("VSPLIT_CLINIC_URL", url)
    make_the_clinics_trip(draft, tmp_path)


def test_postgres_gives_each_row_once_and_says_what_it_leaves_out(tmp_path, database, monkeypatch, caplog):
    url = database(
        f"""create schema old; create table a (n int primary key) partition by range (n); create table old.a (m int);
        create table a1 partition of a for values from (0) to (9); insert into a values (1);
        create table b (x int references a, y uuid primary key) partition by hash (y);
        create table b1 partition of b for values with (modulus 1, remainder 0);
        create table heir () inherits (old.a); insert into heir values (5);
        create table closed (n int primary key); alter table old.a add foreign key (m) references closed not valid;
        create role reader login password '{PASSWORD}'; grant usage on schema old to reader;
        grant select on a, b, old.a to reader;"""
    ).replace("tester", "reader")
    monkeypatch.setenv("MY_DB", url)
    draft = Draft(url, tmp_path)
    assert {table["source"]["url"] for table in draft.tables.values()} == {"${MY_DB}"}
    assert draft.references == {"b.x > public_a.n"} and "old_a.m" in draft.encrypted
    assert "'public.closed', because this user may not read" in caplog.text
    draft.run()
    assert {name: draft.rows(name) for name in draft.tables} == {"public_a": [(1,)], "b": [], "old_a": [(5,)]}


@pytest.mark.parametrize("secret", ["", f"?password={PASSWORD}", f"?%70assword={PASSWORD}"])
def test_a_database_with_one_table_gives_a_config_for_one(tmp_path, database, monkeypatch, secret):
    url = database("create table t (age int); insert into t values (7)").replace(f":{PASSWORD}", "") + secret
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    draft = Draft(url, tmp_path)
    assert draft.rules["source"] == {"url": "${VSPLIT_CLINIC_URL}" if secret else url, "table": "public.t"}
    assert (draft.rules["table"], draft.rules["encrypt"]) == ("clinic", ["age"])


def test_a_wrong_password_is_not_shown(tmp_path, postgres):
    with pytest.raises(vsplit.UnavailableError, match="password is missing or wrong") as caught:
        Draft(postgres.url.replace(PASSWORD, "SECRET"), tmp_path)
    assert "SECRET" not in str(caught.value)


def test_sqlite_with_one_table_needs_no_option(tmp_path):
    draft = Draft(sqlite(tmp_path, "create table t (id integer primary key autoincrement, age)"), tmp_path)
    assert (draft.rules["table"], draft.rules["source"], draft.tables) == ("clinic", "clinic.db", {})
    assert draft.rules["primary_key"] == ["id"] and "a guess" not in draft.text


def test_declared_keys_that_cannot_hold_are_left_out(tmp_path, caplog):
    script = """create table a (k text primary key, _vsplit_x unique); insert into a values (null, 1), ('x', 2);
        create table b (x references gone, y references a (_vsplit_x), z references a (K) references c);
        create table c (k integer primary key references c); create table d (day date, n, primary key (day, n))"""
    draft = Draft(sqlite(tmp_path, script), tmp_path)
    assert draft.primary_keys == {"c": ["k"], "d": ["day", "n"]} and "primary key of a is left out" in caplog.text
    assert draft.references == {"b.z > c.k"} and {"b.x", "b.y", "a.k"} <= draft.encrypted
    draft.run()


def test_a_foreign_key_that_would_erase_other_people_is_a_comment(tmp_path, caplog):
    script = """create table patients (id int primary key, mother int references patients, home int references wards);
        create table wards (id int primary key, speaker int references patients);
        create table visits (patient_id int references patients, contact int references patients);
        insert into patients values (1, null, 7), (2, 1, null), (3, null, 7); insert into wards values (7, 1);
        insert into visits values (1, 2), (2, 1)"""
    draft = Draft(sqlite(tmp_path, script), tmp_path)
    assert draft.references == {"wards.speaker > patients.id", "visits.patient_id > patients.id"}
    doubtful = {"patients.mother", "patients.home", "visits.contact"}
    assert doubtful <= draft.encrypted and all(name in caplog.text for name in doubtful)
    draft.run()
    vsplit.erase(draft.path, where={"patients.id": "1"})
    assert (draft.rows("patients"), draft.rows("visits")) == ([(2, 1, None), (3, None, 7)], [(2, 1)])


def test_hold_back_is_the_most_that_every_table_meets(tmp_path):
    days = [date(2024, 1, 1) + timedelta(n % 30) for n in range(1200)]
    files = {
        "a.csv": {"day": days, "age": [7] * 1200},
        "b.csv": {"date": days[:6] * 5},
        "c.csv": {"admitted": days[:2] * 40},
    }
    draft = Draft(folder_of(tmp_path, files), tmp_path)
    assert draft.rules["hold_back"] == {"rows": 30, "spread": {"a.day": 14, "b.date": 6}}
    assert "#    c.admitted: 14" in draft.text
    draft.run()


def test_many_tables_give_few_rules_and_leave_no_telling_column_free(tmp_path):
    words = ("age", "zip", "date", "sex", "diagnosis")
    script = "".join(
        f"create table t{n} ({', '.join(words)}); insert into t{n} values (1, 1, 1, 1, 1);" for n in range(22)
    )
    draft = Draft(sqlite(tmp_path, script), tmp_path)
    assert ("t0.age", "t1.diagnosis") in load_config(draft.path).forbidden and len(draft.rules["forbidden"]) == 7
    assert len(draft.encrypted.union(*draft.rules["x-groups"].values())) == 110
    assert "t9.date" in draft.encrypted and "t9.date: 14" in draft.text
    assert len(vsplit.plan(draft.path).fragments) == 3


def cells(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


@needs_the_corpus
def test_the_six_tables_of_mimic_make_the_trip(tmp_path):
    sources = {path.stem: cells(path) for path in (CORPUS / "mimic").glob("*.csv")}
    draft = Draft(CORPUS / "mimic", tmp_path)
    owners = {"subject_id": "PATIENTS", "hadm_id": "ADMISSIONS", "icustay_id": "ICUSTAYS"}
    assert len(sources) == 6 and draft.references == {
        f"{table}.{key} > {owner}.{key}"
        for table, rows in sources.items()
        for key, owner in owners.items()
        if key in rows[0] and table != owner
    }
    draft.run()
    assert vsplit.verify(draft.path, against_source=True).ok
    for held in in_the_clear(tmp_path).values():
        assert not any(re.search(r"\.(row|subject|hadm|icustay)_id$", name) for name in held)
        assert not {"PATIENTS.dob", "DIAGNOSES_ICD.icd9_code"} <= held

    def joined(table):
        vsplit.join(draft.path, tmp_path / "back.csv", table=table)
        return cells(tmp_path / "back.csv")

    assert {table: joined(table) for table in sources} == sources
    patient = min(set.intersection(*({row[1] for row in rows[1:]} for rows in sources.values())))
    vsplit.erase(draft.path, where={"PATIENTS.subject_id": patient})
    for table, rows in sources.items():
        assert joined(table) == [row for row in rows if row[1] != patient] != rows
