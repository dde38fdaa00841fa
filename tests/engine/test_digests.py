import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from vsplit.engine.digests import digests_of

TEXTS = st.none() | st.text("ab\0", max_size=20) | st.builds(str.__mul__, st.sampled_from("ab"), st.integers(250, 260))


@given(st.lists(TEXTS, max_size=30), st.integers(0, 3))
def test_texts_have_equal_digests_exactly_if_they_are_equal_however_they_are_held(texts, skipped):
    plain, texts = pa.array(texts, pa.string())[skipped:], texts[skipped:]
    digests = digests_of(plain).tolist()
    assert len(set(zip(texts, digests, strict=True))) == len(set(texts)) == len(set(digests))
    assert (
        digests_of(plain.dictionary_encode()).tolist() == digests_of(plain.cast(pa.large_string())).tolist() == digests
    )
    assert [digests_of(pa.array([text], pa.string()))[0] for text in texts] == digests
