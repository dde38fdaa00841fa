import pickle
import re
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.datasets import Ehr, records
from tests.projects import Project, people
from vsplit.config import bind, load_config

COLUMNS = "abcde"
FILE = """\
x-groups:
  - &age [birth_date, age]
  - &place
    - zip
    - city
forbidden:
  - [sex, weight]
  - [*age, *place, sex]
  - [weight, [zip, age]]
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    def write(text):
        (tmp_path / "c.yaml").write_text(text)
        return "c.yaml"

    monkeypatch.chdir(tmp_path)
    return write


names = st.sampled_from(COLUMNS)


@settings(max_examples=60)
@given(st.lists(st.lists(names | st.lists(names, min_size=1, max_size=3), min_size=1, max_size=3), max_size=3))
def test_a_rule_is_broken_by_a_column_of_each_member(rules):
    policy = bind(load_config({"forbidden": rules, "other_columns": "anywhere"}), list(COLUMNS))
    for held in (set(chosen) for size in range(6) for chosen in combinations(COLUMNS, size)):
        is_broken = any(all(held & set(member) for member in rule) for rule in rules)
        assert any(held.issuperset(each.columns) for each in policy.forbidden) == is_broken
        assert is_broken or held.isdisjoint(policy.encrypted)


def test_each_set_cites_its_rule_as_it_was_written(config):
    loaded = pickle.loads(pickle.dumps(load_config(config(FILE))))
    assert [(" ".join(each.columns), each.origin) for each in bind(loaded).forbidden] == [
        ("sex weight", "c.yaml:7"),
        *(
            (f"{a} {p} sex", "c.yaml:8, from [*age, *place, sex]")
            for a in ("birth_date", "age")
            for p in ("zip", "city")
        ),
        *((f"weight {other}", "c.yaml:9, from [weight, [zip, age]]") for other in ("zip", "age")),
    ]


def test_a_conflict_cites_the_rule(config):
    with pytest.raises(vsplit.PlanError, match=re.escape("[age, city, sex] (c.yaml:8, from [*age, *place, sex])")):
        vsplit.plan(config(FILE + "together: [[age, city, sex]]"))


def test_a_mistyped_column_is_reported_once_on_its_own_line(config):
    with pytest.raises(vsplit.UsageError) as error:
        bind(load_config(config(FILE)), ["birth_date", "age", "zip", "citi", "sex", "weight"])
    assert [line for line in str(error.value).splitlines() if "'city'" in line] == [
        "c.yaml:5: the table has no column 'city'. Did you mean 'citi'?"
    ]


@pytest.mark.parametrize(("more", "sentences"), [("encrypt: [city]", 0), ("encrypt: [city, zip]", 1)])
def test_a_rule_is_redundant_only_if_all_its_sets_are(config, more, sentences):
    redundant = vsplit.plan(config(FILE + more)).redundant
    assert ["from [*age, *place, sex]" in sentence for sentence in redundant] == [True] * sentences


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("forbidden:\n- [a, b]\n- [a, []]", "c.yaml:3: `forbidden` must not be empty"),
        ("forbidden:\n- [a, b]\n- [a, [b, [c]]]", "c.yaml:3: `forbidden` must be text"),
        ("forbidden:\n- [a, [b, c]]\n- d", "c.yaml:3: `forbidden` takes a list of lists"),
        ("together:\n- [a, [b, c]]", "c.yaml:2: `together` takes no list within a set"),
        (f"x-g: &g {list(range(100))}\nforbidden: [[{'*g, ' * 30}]]", "c.yaml:2: `forbidden` stands for over 50,000"),
    ],
)
def test_refuses(config, rules, message):
    with pytest.raises(vsplit.UsageError, match=re.escape(message)):
        load_config(config(rules))


def test_verify_holds_stored_rows_against_each_set(tmp_path):
    project = Project(tmp_path)
    vsplit.run(project, data=people())
    project["forbidden"].append([["zip", "age"], ["sex", "name"]])
    assert [problem.message for problem in vsplit.verify(project).problems] == [
        "a holds the forbidden set [age, sex] (config.forbidden.2, from [[zip, age], [sex, name]])."
    ]


def test_groups_may_span_tables_or_lie_under_one(tmp_path):
    ehr = Ehr(tmp_path).with_sources(records())
    ehr["forbidden"] = [["patients.birth_year", ["visits.day", "patients.zip"]], ["patients.zip", "diagnoses.code"]]
    ehr["tables"]["patients"]["forbidden"] = [[["name", "zip"], "sex"]]
    assert vsplit.plan(ehr).fragments == vsplit.plan(Ehr(tmp_path).with_sources(records())).fragments
    for columns, origin in [
        (["patients.birth_year", "visits.day"], "config.forbidden.0, from [patients.birth_year, [visits.day, "),
        (["patients.birth_year", "patients.zip"], "config.forbidden.0, from [patients.birth_year, [visits.day, "),
        (["patients.zip", "diagnoses.code"], "config.forbidden.1)"),
        (["patients.zip", "patients.sex"], "config.tables.patients.forbidden.0, from [[name, zip], sex])"),
    ]:
        with pytest.raises(vsplit.PlanError, match=re.escape(f"forbidden [{', '.join(columns)}] ({origin}")):
            vsplit.plan(ehr | {"together": [columns], "other_columns": "anywhere"})
