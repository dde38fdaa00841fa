from vsplit.verbs.init.proposal import propose


def test_each_column_gets_one_kind_of_rule():
    proposal = propose({name: [] for name in ("email", "age", "zip", "colour", "_vsplit_link")})
    assert list(proposal.encrypt) == ["email"]
    assert list(proposal.forbidden.values()) == [[("age", "zip")]]
    assert list(proposal.anywhere) == ["colour"]
    assert list(proposal.drop) == ["_vsplit_link"]


def test_a_column_with_nothing_to_pair_with_stays_readable():
    proposal = propose({"age": [], "sex": []})
    assert (proposal.forbidden, list(proposal.anywhere)) == ({}, ["age", "sex"])


def test_columns_beyond_twenty_of_a_role_are_encrypted():
    proposal = propose({"zip": [], **{f"age_{n}": [] for n in range(22)}})
    assert list(proposal.encrypt) == ["age_20", "age_21"]
    assert [len(pairs) for pairs in proposal.forbidden.values()] == [20]
