import pyarrow as pa
from hypothesis import example, given, settings
from hypothesis import strategies as st

from vsplit_connectors.sources.inference.number_facts import _by_looking, _by_round_trip

TEXTS = st.one_of(
    st.text("0019.", min_size=1, max_size=5),
    st.integers(0, 10**16).map(str),
    st.builds("{}.{}".format, st.integers(0, 10**9), st.text("0159", min_size=1, max_size=7)),
)


@settings(max_examples=1000)
@given(st.lists(TEXTS, min_size=1, max_size=3))
@example(["250.1", "250.10"])
@example(["1", "1.0"])
@example(["0", ".5"])
@example(["1.2.3", "4"])
@example(["0.00001"])
def test_looking_at_the_digits_agrees_with_parsing_and_writing_them(texts):
    array = pa.array(["skipped", *texts])[1:]
    assert _by_looking(array) in (None, _by_round_trip(array, "."))


def test_usual_numbers_need_only_a_look():
    assert _by_looking(pa.array(["0", "10", "1234.5", "0.25"])) and _by_looking(pa.array(["2.30", "50.00"]))
