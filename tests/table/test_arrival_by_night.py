"""A provider that keeps every file can tell a row's day from when it came only if there is no `hold_back`."""

import pytest

from tests.nights import SHIPPED, SPREAD, Story

AROUND_PUBLICATIONS = [30, 31, 32, 51, 52, 71, 72, 97, 98, 101]  # Each of these nights brings the days since the last.


def assert_hidden(story, groups):
    guesses = story.guesses(groups)
    assert guesses and all(14 * right <= rows for right, rows in guesses), guesses


def assert_hidden_by_both_times(story):
    """The provider combines the night on which a row came with the one on which it went, or with its staying."""
    came, went = story.provider.came, story.provider.went
    assert went
    assert_hidden(story, {tag: (night, went.get(tag)) for tag, night in came.items()})


def test_all_nights_of_a_replace_that_drops_the_oldest_day(tmp_path, monkeypatch):
    story = Story(tmp_path, monkeypatch, "replace", SHIPPED, {"rolling": 0})
    assert_hidden(story, story.provider.came)
    assert_hidden(story, story.provider.went)
    assert_hidden_by_both_times(story)
    assert story.publications == [31, 52, 71, 72, 92, 98] and len(story.provider.came) == 15524 - 577
    assert not story.warnings and not story.findings()


@pytest.mark.parametrize(
    ("way", "keyed", "event"),
    [
        ("append", False, None),
        ("replace", False, "corrections"),
        ("merge", True, "corrections"),
        ("merge", True, "rolling"),
    ],
)
def test_the_nights_around_each_publication(tmp_path, monkeypatch, way, keyed, event):
    events = {event: 32} if event else {}
    story = Story(tmp_path, monkeypatch, way, SPREAD, events, nights=AROUND_PUBLICATIONS, keyed=keyed)
    assert_hidden(story, story.provider.came)
    if event:
        assert_hidden(story, story.provider.changed if event == "corrections" else story.provider.went)
    if event == "rolling":
        assert_hidden_by_both_times(story)
    assert story.publications == ([31, 52, 71, 72, 97, 98] if event == "rolling" else [31, 52, 72, 98])
    assert not story.warnings and not story.findings()


def test_rows_from_before_a_new_column_keep_waiting_with_a_warning(tmp_path, monkeypatch):
    story = Story(tmp_path, monkeypatch, "append", SPREAD, {"column": 34}, nights=[31, 33, 34, 52, 80], keyed=False)
    assert_hidden(story, story.provider.came)
    assert story.publications == [31, 80] and story.warnings == {"hold_back"}


@pytest.mark.parametrize("way", ["replace", "append", "merge"])
def test_without_hold_back_each_rows_day_is_known_and_vsplit_says_so(tmp_path, monkeypatch, way):
    story = Story(tmp_path, monkeypatch, way, None, nights=range(31, 35), read=False)
    assert [right == rows for right, rows in story.guesses(story.provider.came)] == [False, True, True, True]
    assert "arrival" in story.warnings and story.findings() == [["pan_day"]]
    assert all("a value of pan_day" in message for message in story.arrivals)
