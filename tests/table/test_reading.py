from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from vsplit.table.reading import cover

COLUMNS = st.lists(st.sampled_from("abcdefg"), unique=True, min_size=1)


@given(st.lists(COLUMNS, min_size=1, max_size=6), COLUMNS)
def test_cover_takes_each_column_once_from_the_fewest_fragments(fragments, columns):
    held = {column for fragment in fragments for column in fragment}.intersection(columns)
    taken = cover(fragments, columns)
    assert sorted(column for own in taken.values() for column in own) == sorted(held)
    assert all(set(own) <= set(fragments[index]) for index, own in taken.items())
    smaller = combinations(fragments, len(taken) - 1) if taken else ()
    assert not any(held <= set().union(*choice) for choice in smaller)
