import pytest

import vsplit
from vsplit.config import bind, load_config


def policy(columns, **config):
    return bind(load_config(config), columns)


def test_an_exact_name_wins_over_a_loose_one():
    bound = policy(["id", "ID"], encrypt=["ID"], anywhere=["id"])
    assert (bound.encrypted, bound.clear) == (("ID",), ("id",))


def test_case_spaces_and_unicode_form_are_ignored_if_one_column_is_left():
    assert policy([" Cafe\u0301 "], encrypt=["café"]).encrypted == (" Cafe\u0301 ",)


@pytest.mark.parametrize(
    ("columns", "config", "message"),
    [
        (["id", "ID"], {"encrypt": ["Id"], "other_columns": "drop"}, "could mean 'id' or 'ID'"),
        (["gender"], {"anywhere": ["gender"], "encrypt": ["gendr"]}, "no column 'gendr'. Did you mean 'gender'"),
        (["a", "ssn", "x y"], {"anywhere": ["a"]}, r'encrypt: \[ssn, "x y"\]'),
        (["a"], {"anywhere": ["a"], "encrypt": ["A"]}, "under both"),
        (["a"], {"anywhere": ["a"], "forbidden": [["a"]]}, "forbidden on its own"),
        (["_vsplit_link"], {"other_columns": "anywhere"}, "reserved"),
        (["a"], {"anywhere": ["a"], "locations": {"x": {"url": "x", "never": ["b"]}}}, "no column 'b'"),
    ],
)
def test_fails_closed(columns, config, message):
    with pytest.raises(vsplit.UsageError, match=message):
        policy(columns, **config)


def test_a_first_row_taken_for_the_header_is_not_quoted():
    with pytest.raises(vsplit.UsageError, match="no header") as error:
        policy(["Alice Smith", "078-05-1120"], encrypt=["name", "ssn"])
    assert "Alice" not in str(error.value) and "078" not in str(error.value)


@pytest.mark.parametrize(("fate", "field"), [("anywhere", "clear"), ("encrypt", "encrypted"), ("drop", "dropped")])
def test_other_columns_decides_for_the_unnamed(fate, field):
    assert "new" in getattr(policy(["a", "new"], anywhere=["a"], other_columns=fate), field)


def test_a_column_named_only_in_a_rule_is_stored_and_one_forbidden_alone_is_encrypted():
    bound = policy(list("abcd"), forbidden=[["a", "b"], ["d"]], implies=[{"from": "c", "to": "a"}])
    assert (bound.clear, bound.encrypted) == (("a", "b", "c"), ("d",))


@pytest.mark.parametrize("key", ["encrypt", "drop"])
def test_a_hidden_column_in_a_together_set_is_a_conflict(key):
    with pytest.raises(vsplit.PlanError, match=r"together set \[a, b\] needs 'a'"):
        policy(["a", "b"], together=[["a", "b"]], **{key: ["a"]})
