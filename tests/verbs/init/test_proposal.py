from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from vsplit.verbs.init.identifiers import guess
from vsplit.verbs.init.proposal import propose
from vsplit.verbs.init.twins import SURE, tells_of

WORDS = ("email", "age", "zip", "state", "date", "sex", "diagnosis", "colour", "shade")


def proposed(*names, **tells):
    return propose({name: guess(name) for name in names}, {n: dict.fromkeys(tells.get(n, ()), 1.0) for n in names})


def test_each_column_gets_one_kind_of_rule():
    proposal = proposed("email", "age", "zip", "colour")
    assert (list(proposal.encrypt), list(proposal.anywhere)) == (["email"], ["colour"])
    assert [[list(proposal.groups[role]) for role in pair] for pair in proposal.forbidden] == [[["age"], ["zip"]]]


def test_with_nothing_to_pair_with_only_what_safe_harbor_lists_is_encrypted():
    assert list(proposed("dob", "sex").encrypt) == ["dob"]
    assert list(proposed("zip", "state").encrypt) == ["zip"]


def test_columns_beyond_twenty_of_a_group_are_encrypted():
    assert list(proposed("zip", *(f"age_{n}" for n in range(22))).encrypt) == ["age_20", "age_21"]


def test_twins_share_a_fate():
    proposal = proposed(*WORDS, colour=["email"], email=["colour"], shade=["diagnosis"], zip=["state"])
    assert list(proposal.encrypt) == ["email", "colour"] and proposal.implies == {"shade": ["diagnosis"]}


@settings(max_examples=60)
@given(st.lists(st.sampled_from(WORDS), min_size=1, unique=True), st.data())
def test_three_locations_do_whatever_tells_what(names, data):
    tells = {name: data.draw(st.sets(st.sampled_from(names), max_size=2)) - {name} for name in names}
    proposal = proposed(*names, **tells)
    pairs = [pair for roles in proposal.forbidden for pair in product(*map(proposal.groups.get, roles))]
    rules = {
        "encrypt": list(proposal.encrypt),
        "anywhere": list(proposal.anywhere),
        "forbidden": pairs,
        "implies": [{"from": [name], "to": known} for name, known in proposal.implies.items()],
    }
    plan = vsplit.plan(rules)
    assert len(plan.fragments) <= 3
    assert set(plan.encrypted).union(*(fragment.columns for fragment in plan.fragments)) == set(names)
    assert not {"age", "zip", "date"} & set(proposal.anywhere)


def test_finds_a_code_and_its_description_and_no_twins_by_chance():
    random, rows = np.random.default_rng(0), 2000
    code, is_missing = np.sort(random.integers(300, size=rows)), random.random(rows) < 0.5
    columns = {
        "code": code,
        "text": np.where(random.random(rows) < 0.01, -1, code * 7),
        "chapter": code // 100,
        "unique": np.arange(rows),
        "noise": random.integers(5, size=rows),
        "rare": random.random(rows) < 0.002,
        "sparse": np.where(is_missing, None, random.random(rows)),
        "sparse too": np.where(is_missing, None, random.random(rows)),
    }
    tells = tells_of({name: [None if cell is None else str(cell) for cell in own] for name, own in columns.items()})
    assert {(name, other) for name, own in tells.items() for other, score in own.items() if score >= SURE} == {
        ("code", "text"),
        ("text", "code"),
        ("code", "chapter"),
        ("text", "chapter"),
    }
