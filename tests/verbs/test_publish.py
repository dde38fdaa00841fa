"""`hold_back`: changes wait in the vault until they can hide."""

from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, contents_of, copy_over, kinds
from vsplit.verbs.key import rotate_key
from vsplit_connectors.stores import LocalStore

POLICY = {"encrypt": ["id"], "forbidden": [["age", "day"]], "anywhere": ["note"], "primary_key": ["id"]}
WAYS = ["replace", "append", "merge"]


def days(first, count=1):
    """Ten rows for each day."""
    ids = range(10 * first, 10 * (first + count))
    columns = {"id": ids, "age": [1000 + i for i in ids], "day": [i // 10 for i in ids], "note": ["-"] * len(ids)}
    return pa.table({name: list(values) for name, values in columns.items()})


@pytest.fixture
def held(tmp_path):
    return Project(tmp_path, POLICY | {"hold_back": {"rows": 30, "spread": {"day": 3}}})


@pytest.fixture
def published(held):
    assert vsplit.run(held, data=days(0, 3)).published
    return held


def night(project, way, day):
    if way == "replace":
        return vsplit.run(project, data=days(0, day + 1))
    return vsplit.run(project, data=days(day), write=way, batch=f"day {day}")


def at_locations(project):
    return {p: data for p, data in contents_of(*(project.root / n for n in "abc")).items() if p.name != "_stamp"}


def ages_at_location(project):
    fragments = (pq.ParquetFile(path).read().to_pydict() for name in "abc" for path in project.parts(name))
    return sorted(age for fragment in fragments for age in fragment.get("age", []))


def with_note(rows, note="corrected"):
    return rows.set_column(3, "note", pa.array([note] * len(rows)))


def check(project, wanted):
    assert vsplit.join(project).sort_by("id") == wanted.sort_by("id")
    assert vsplit.query(project, "select sum(age) as n from t")["n"][0].as_py() == sum(wanted["age"].to_pylist())
    assert vsplit.verify(project, data=wanted).problems == vsplit.verify(project, no_key=True).problems == []
    assert vsplit.audit(project).rows == vsplit.status(project).rows == len(wanted)


@pytest.mark.parametrize("way", WAYS)
def test_each_night_commits_and_every_third_publishes(held, way):
    for day in range(7):
        before, result = at_locations(held), night(held, way, day)
        assert (result.published, result.waiting) == (day % 3 == 2, (day + 1) % 3 * 10)
        assert bool(result.short) == (at_locations(held) == before) == (not result.published)
        assert (vsplit.status(held).waiting, vsplit.status(held).short) == (result.waiting, result.short)
        assert not {"arrival", "hold_back", "small_batch"}.intersection(kinds(result))
        check(held, days(0, day + 1))
    assert ages_at_location(held) == days(0, 6)["age"].to_pylist() and len(held.parts("a")) == 1 + (way != "replace")


def test_an_unchanged_source_sends_no_rows(published):
    before, result = at_locations(published), vsplit.run(published, data=days(0, 3))
    assert (result.published, result.waiting, result.short) == (False, 0, [])
    assert not vsplit.publish(published).published and at_locations(published) == before


@pytest.mark.parametrize("way", WAYS)
def test_publish_sends_all_and_warns_of_each_condition(published, way):
    night(published, way, 3)
    result = vsplit.publish(published)
    assert kinds(result) == ["hold_back", "hold_back", "arrival"] and (result.published, result.waiting) == (True, 0)
    assert ages_at_location(published) == days(0, 4)["age"].to_pylist()
    assert [finding.kind for finding in vsplit.audit(published).findings if finding.kind == "arrival"] == ["arrival"]


@pytest.mark.parametrize("key", [["id"], []], ids=["with a key", "without"])
def test_corrections_do_not_cover_for_tonights_inserts(held, key):
    held["primary_key"] = key
    vsplit.run(held, data=days(0, 30))
    older = days(0, 30).set_column(1, "age", pa.array(range(5000, 5300)))
    result = vsplit.run(held, data=pa.concat_tables([with_note(older), days(30)]))
    assert (result.published, result.waiting) == (False, 310)


@pytest.mark.parametrize("way", ["replace", "merge"])
def test_a_few_corrections_wait_while_new_rows_go(published, way):
    wanted = pa.concat_tables([with_note(days(0)[:1]), days(0, 6)[1:]])
    result = vsplit.run(published, data=wanted, write=way, batch="a" if way == "merge" else None)
    assert (result.published, result.waiting) == (True, 1) and ages_at_location(published) == wanted["age"].to_pylist()
    assert not any(b"corrected" in data for data in at_locations(published).values())
    check(published, wanted)
    vsplit.publish(published)
    assert ages_at_location(published) == wanted["age"].to_pylist()
    check(published, wanted)


@pytest.mark.parametrize(("way", "key"), [("append", ["id"]), ("append", []), ("replace", ["id"])])
def test_rows_that_a_new_column_sets_apart_are_a_group_of_their_own(published, way, key):
    published["primary_key"] = key
    night(published, way, 3)
    published["anywhere"] += ["ward"]
    sent, wanted = days(0, 3)["age"].to_pylist(), days(0, 10).append_column("ward", [[None] * 40 + ["W"] * 60])

    def load(first, end):
        if way == "replace":
            return vsplit.run(published, data=wanted[: 10 * end])
        return vsplit.run(published, data=wanted[10 * first : 10 * end], append=True, batch=str(first))

    for first in (4, 7):
        result = load(first, first + 2)
        assert not result.published and "hold_back" in kinds(result) and "ward sets apart" in result.short[0]
        result = load(first + 2, first + 3)
        assert (result.published, result.waiting) == (True, 10) and "hold_back" in kinds(result)
        assert ages_at_location(published) == (sent := sent + days(first, 3)["age"].to_pylist())
        assert vsplit.verify(published).ok and vsplit.verify(published, no_key=True).ok
    assert vsplit.join(published).sort_by("id") == wanted
    vsplit.publish(published)
    assert ages_at_location(published) == wanted["age"].to_pylist() and vsplit.join(published).sort_by("id") == wanted


@pytest.mark.parametrize(("way", "key"), [("replace", ["id"]), ("replace", []), ("merge", ["id"])])
def test_the_rows_of_one_publication_leave_together(held, way, key):
    """Days 1 to 3 meet both conditions as a whole, but day 3 came with days 4 and 5, which would then stay alone."""
    held.update(primary_key=key, delete_flag="gone")

    def load(first, end):
        rows = days(0, end).append_column("gone", [[i < 10 * first for i in range(10 * end)]])
        result = vsplit.run(held, data=rows, write=way, batch=f"{first} {end}" if way == "merge" else None)
        assert "departure" not in kinds(result) and vsplit.join(held).sort_by("id") == days(first, end - first)
        return sorted({(age - 1000) // 10 for age in ages_at_location(held)})

    load(0, 3)
    load(0, 6)
    vsplit.compact(held)
    assert load(4, 7) == [3, 4, 5]
    assert any("10 of the 30 that came with one publication" in line for line in vsplit.status(held).short)
    assert load(5, 9) == ([3, 4, 5, 6, 7, 8] if key else [3, 4, 5])
    assert load(6, 9) == [6, 7, 8] and not vsplit.status(held).waiting and vsplit.verify(held).ok


def test_a_day_of_few_rows_does_not_pass_for_scattered_corrections(held):
    def load(first, end):
        rows = days(first, end - first)
        return vsplit.run(held, data=rows.filter([i % 10 < 2 for i in rows["id"].to_pylist()]))

    held["hold_back"]["rows"] = 6
    assert load(0, 3).published and load(0, 12).published
    assert any("2 of the 18 that came with one publication" in line for line in load(4, 12).short)
    assert sorted({(age - 1000) // 10 for age in ages_at_location(held)}) == list(range(3, 12))


def test_scattered_corrections_narrow_no_window(published):
    vsplit.run(published, data=days(0, 12))
    rows = days(0, 12).set_column(3, "note", pa.array(["-" if i % 4 and i != 1 else "corrected" for i in range(120)]))
    result = vsplit.run(published, data=rows)
    assert (result.published, result.waiting, result.warnings) == (True, 0, [])


def test_an_erased_day_does_not_keep_its_window_from_leaving(held):
    for count in (4, 7):
        vsplit.run(held, data=days(0, count))
    vsplit.erase(held, {"day": 3})
    assert vsplit.run(held, data=days(4, 3)).published and ages_at_location(held) == days(4, 3)["age"].to_pylist()


def test_a_removal_warns_if_a_day_came_with_two_publications(held):
    held["hold_back"]["rows"] = 20
    rows = days(0, 7)
    for count in (35, 70):
        vsplit.run(held, data=rows[:count])
    (warning,) = [each for each in vsplit.run(held, data=rows[40:]).warnings if each.kind == "departure"]
    assert "about 5 rows" in warning.message


def test_a_removal_warns_if_the_rows_came_before_hold_back(held):
    vsplit.run(held | {"hold_back": False}, data=days(0, 9))
    result = vsplit.run(held, data=days(3, 6))
    assert result.published and kinds(result).count("departure") == 1


def test_a_wait_that_gets_no_closer_draws_a_warning(published, monkeypatch):
    monkeypatch.setattr("vsplit.table.stalling.PATIENCE", 2)
    published["hold_back"]["rows"] = 1000
    said = [kinds(vsplit.run(published, data=days(0, count))) for count in (6, 7, 8, 8, 8, 9)]
    assert said == [[], [], [], [], ["hold_back"], []]


@pytest.mark.parametrize("way", ["replace", "merge"])
def test_mending_publishes_nothing_and_an_erasure_reaches_every_version(published, way):
    published["delete_flag"] = "gone"
    wanted = pa.concat_tables([with_note(days(0)[:2], "new"), days(0, 4)[2:]])
    flags = pa.array([i == 5 for i in range(40)])
    vsplit.run(published, data=wanted.append_column("gone", flags), write=way, batch="a" if way == "merge" else None)
    wanted, sent = wanted.filter(pc.invert(flags)), days(0, 3)["age"].to_pylist()
    for change in (rotate_key, vsplit.compact):
        change(published)
        assert ages_at_location(published) == sent
        check(published, wanted)
    receipts = [vsplit.erase(published, where) for where in ({"note": "new"}, {"id": 5}, {"id": 35})]
    assert [receipt.rows_erased for receipt in receipts] == [2, 1, 1]
    assert ages_at_location(published) == [age for age in sent if age not in (1000, 1001, 1005)]
    check(published, wanted.filter(~pc.field("id").isin([0, 1, 35])))
    assert vsplit.status(published).waiting == 9


def test_an_erasure_by_a_column_that_completes_a_set_warns_even_in_a_dry_run(published):
    assert kinds(vsplit.erase(published, {"day": 1}, dry_run=True)) == ["arrival"]
    assert kinds(vsplit.erase(published, {"id": 1})) == []


def test_a_change_of_plan_does_not_wait_and_uses_only_published_rows(published):
    published["encrypt"] += ["note"]
    published["anywhere"] = []
    assert not vsplit.run(published, data=days(0, 4)).published
    assert ages_at_location(published) == days(0, 3)["age"].to_pylist()
    assert all("note" not in published.fragment(name).column_names for name in "abc" if published.parts(name))
    check(published, days(0, 4))


def test_a_query_without_the_key_reads_the_published_rows_and_says_so(published, cli):
    night(published, "append", 3)
    sql = "select count(age) from t"
    assert cli("query", published.save(), sql, "--json").json["rows"] == [[40]]
    published["key"] = str(published.root / "no key")
    answer = cli("query", published.save(), sql, "--json").json
    assert answer["rows"] == [[30]] and [warning["kind"] for warning in answer["warnings"]] == ["published_only"]


def test_a_restored_vault_is_noticed_before_the_first_publication(held):
    night(held, "append", 0)
    copy_over(held.root / "vault", held.root / "backup")
    night(held, "append", 1)
    assert {path.name for path in held.files("a")} == {"_stamp"}
    copy_over(held.root / "backup", held.root / "vault")
    with pytest.raises(vsplit.IntegrityError, match="older than the table"):
        night(held, "append", 2)


def test_a_rotation_that_dies_before_it_renews_the_stamps_loses_nothing(held):
    night(held, "append", 0)
    stamps = contents_of(held.root / "a", held.root / "b")
    rotate_key(held)
    for path, data in stamps.items():
        path.write_bytes(data)
    night(held, "append", 1)
    check(held, days(0, 2))


def test_without_hold_back_the_next_run_publishes_what_waits(published):
    night(published, "append", 3)
    assert night(published | {"hold_back": False}, "append", 4).waiting == 0
    assert ages_at_location(published) == days(0, 5)["age"].to_pylist()


def test_the_sizes_of_vault_files_tell_no_value(tmp_path):
    sizes = []
    for name, results in {"one": ["negative"] * 100, "other": ["negative"] * 99 + ["positive and rare"]}.items():
        project = Project(tmp_path / name, {"encrypt": ["result"], "hold_back": {"rows": 1000}})
        vsplit.run(project, data=pa.table({"result": results}))
        sizes.append([path.stat().st_size for path in project.files("vault")])
        assert not any(b"PAR" in path.read_bytes()[:4] for path in project.parts("vault"))
    assert sizes[0] == sizes[1]


def test_a_spread_that_cannot_be_met_draws_a_warning(held):
    held["hold_back"] = {"spread": {"note": 14}}
    rows = days(0, 20).set_column(3, "note", pa.array(["x", "y"] * 100))
    assert kinds(vsplit.run(held, data=rows)) == kinds(vsplit.status(held)) == ["hold_back"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (True, "or false"),
        ({}, "or false"),
        ({"row": 5}, "'rows'"),
        ({"rows": 0}, "1"),
        ({"spread": {"dy": 3}}, "'day'"),
    ],
)
def test_mistakes_in_hold_back(held, value, words):
    with pytest.raises(vsplit.UsageError, match=words):
        vsplit.run(held | {"hold_back": value}, data=days(0))


@pytest.mark.parametrize("way", WAYS)
def test_without_hold_back_a_night_warns_and_the_finding_outlives_compaction(tmp_path, way):
    project = Project(tmp_path, POLICY)
    vsplit.run(project, data=days(0, 30))
    (warning,) = [each for each in night(project, way, 30).warnings if each.kind == "arrival"]
    assert "spread: {day: 14}" in warning.message
    vsplit.compact(project)
    assert [f.columns for f in vsplit.audit(project).findings if f.kind == "arrival"] == [["day"]]
    assert vsplit.status(project).format == 1 and vsplit.verify(project).ok
    project["hold_back"] = False
    assert "arrival" not in kinds(night(project, way, 31)) + [f.kind for f in vsplit.audit(project).findings]


@pytest.mark.parametrize("way", ["replace", "append"])
def test_compaction_does_not_improve_the_figures_of_collusion(tmp_path, way):
    policy = POLICY | {"anywhere": [], "together": [["age", "note"], ["day", "note"]], "hold_back": False}
    project, notes = Project(tmp_path, policy), [f"note {i % 10}" for i in range(50)]
    rows = days(0, 5).set_column(3, "note", pa.array(notes))
    vsplit.run(project, data=rows[:20])
    for day in (2, 3, 4):
        data = rows[: 10 * day + 10] if way == "replace" else rows[10 * day :][:10]
        vsplit.run(project, data=data, write=way, batch=None if way == "replace" else str(day))
    vsplit.compact(project)
    assert [pair.matched for pair in vsplit.audit(project).pairs] == [30]


TIMES = {
    "timestamp": lambda time: time,
    "with a zone": lambda time: time.replace(tzinfo=timezone(timedelta(hours=9))),
    "number": lambda time: int(f"{time:%Y%m%d%H%M%S}"),
} | {
    pattern: lambda time, pattern=pattern: time.strftime(pattern)
    for pattern in (
        *("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%dT%H%M%SZ", "%Y%m%d%H%M%S"),
        *("%d%b%Y:%H:%M:%S", "%I:%M %p %d.%m.%Y", "%b %d, %Y at %H:%M", "%Y-%m-%d_%H:%M", "%Y-%m-%d-%H.%M.%S"),
    )
}


@pytest.mark.parametrize("written", TIMES.values(), ids=TIMES)
def test_times_count_by_day(held, written):
    for count in (2, 3):
        times = [written(datetime(2024, 1, 5 + row % count, row % 24, row)) for row in range(30)]
        assert vsplit.run(held, data=days(0, 3).set_column(2, "day", pa.array(times))).published == (count == 3)


def test_what_a_merge_reads_from_the_locations_does_not_depend_on_its_keys(published, monkeypatch):
    for day in (3, 4, 5):
        night(published, "merge", day)
    copy_over(published.root, start := published.root.with_name(f"{published.root.name}-start"))
    reads, open_file = [], LocalStore.open

    def watch(store, key):
        reads[-1].extend([] if store.url.endswith("vault") else [(store.url, key)])
        return open_file(store, key)

    monkeypatch.setattr(LocalStore, "open", watch)
    for rows in (with_note(days(0)), with_note(days(4)), days(4), days(9)):
        copy_over(start, published.root)
        reads.append([])
        assert not vsplit.run(published, data=rows, write="merge", batch="tonight").published
    assert any(key.endswith(".parquet") for _, key in reads[0]) and len({tuple(sorted(own)) for own in reads}) == 1


@pytest.mark.parametrize("age", [1, 2**53 + 1])
def test_a_column_widens_without_a_read_of_its_location(held, monkeypatch, age):
    held["primary_key"] = []
    vsplit.run(held, data=days(0, 3).set_column(1, "age", pa.array([age] * 30)))
    for day in (3, 4, 5):
        night(held, "append", day)
    reads, open_file = [], LocalStore.open
    monkeypatch.setattr(LocalStore, "open", lambda store, key: reads.append((store.url, key)) or open_file(store, key))

    def append(rows):
        reads.clear()
        assert not vsplit.run(held, data=rows, append=True, batch=str(rows["day"][0])).published
        return sorted(read for read in reads if not read[0].endswith("vault"))

    usual, wider = append(days(6)), days(7).set_column(1, "age", pa.array([0.5] * 10))
    if age == 1:
        assert append(wider) == usual and vsplit.join(held)["age"].to_pylist()[::70] == [1, 0.5]
    else:
        with pytest.raises(vsplit.UsageError, match="would change a value"):
            append(wider)


@pytest.mark.parametrize("way", WAYS)
def test_a_rename_that_waits_changes_no_file_at_a_location(published, way):
    published["renamed"], before = {"years": "age"}, at_locations(published)
    for day in (3, 4, 5):
        rows = (days(0, day + 1) if way == "replace" else days(day)).rename_columns({"age": "years"})
        vsplit.run(published, data=rows, write=way, batch=None if way == "replace" else str(day))
        assert (at_locations(published) == before) == (day < 5) and vsplit.verify(published).ok


@pytest.mark.parametrize("way", ["replace", "merge"])
def test_deletions_that_are_due_follow_the_new_rows_at_once(held, way):
    """The location with `age` sees all but one of the rows that come cancel those that go."""
    held.update(together=[["day", "note"]], anywhere=[], delete_flag="gone")
    rows = days(0, 6).set_column(1, "age", pa.array([*range(30), *range(1, 31)]))
    rows = rows.append_column("gone", pa.array([False] * 60))
    vsplit.run(held, data=rows[:30])
    rows = rows.set_column(4, "gone", pc.less(rows["id"], 30))
    result = vsplit.run(held, data=rows, write=way, batch="a" if way == "merge" else None)
    assert (result.published, result.waiting) == (True, 0) and ages_at_location(held) == list(range(1, 31))


def test_a_waiting_column_that_has_lost_its_rule_is_not_published_by_default(held):
    held["other_columns"] = "anywhere"
    vsplit.run(held | {"encrypt": ["id", "ssn"]}, data=days(0).append_column("ssn", [["SECRET"] * 10]))
    with pytest.raises(vsplit.UsageError, match=r"\[ssn\] is stored encrypted"):
        vsplit.publish(held)
    assert at_locations(held) == {}
