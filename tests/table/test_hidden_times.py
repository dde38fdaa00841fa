"""Ways in which time could give a day away although each publication seems to meet `spread`."""

import io
import random
from collections import Counter, defaultdict
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.datasets import Ehr
from tests.projects import Project, kinds
from vsplit_connectors.stores import LocalStore

NEW_YEAR = 1_704_067_200  # It is the first second of 2024.
POLICY = {"encrypt": ["id"], "forbidden": [["tag", "seen"]], "anywhere": ["note"], "primary_key": ["id"]}


class Provider:
    """It keeps every file, and notes the night on which each value of a column first came."""

    def __init__(self, patch):
        self.night, self.came, write = 0, defaultdict(dict), LocalStore.write

        def keep(store, key, data):
            if key.endswith(".parquet") and Path(store.url).name != "vault":
                for name, values in pq.read_table(io.BytesIO(data)).to_pydict().items():
                    self.came[name] = dict.fromkeys(values, self.night) | self.came[name]
            write(store, key, data)

        patch.setattr(LocalStore, "write", keep)
        patch.setattr("os.fsync", lambda descriptor: None)

    def run(self, project, data, **options):
        self.night += 1
        return vsplit.run(project, data=data, **options)


@pytest.fixture
def provider(monkeypatch):
    return Provider(monkeypatch)


def best_guess(groups, day_of=lambda tag: tag // 100):
    """Return the largest share of any group that one guess of the day gets right."""
    days = defaultdict(Counter)
    for tag, group in groups.items():
        days[group][day_of(tag)] += 1
    return max(max(counts.values()) / counts.total() for counts in days.values())


def findings(project):
    return [finding for finding in vsplit.audit(project).findings if finding.kind == "arrival"]


def rows_of(days, written, each=50, name="seen"):
    """A tag tells the test a row's day. `written` is given the seconds since the first day began."""
    tags = [100 * day + row for day in days for row in range(each)]
    times = [written(tag // 100 * 86_400 + tag % 100 * 857) for tag in tags]
    return pa.table({"id": tags, "tag": tags, name: times, "note": ["-"] * len(tags)})


def tags_held(project):
    parts = (pq.ParquetFile(path).read().to_pydict() for name in "abc" for path in project.parts(name))
    return {tag for part in parts for tag in part.get("tag", ())}


@pytest.mark.parametrize("written", [lambda s: NEW_YEAR + s, lambda s: f"{NEW_YEAR + s}000"], ids=["seconds", "text"])
def test_times_as_numbers_wait_for_enough_days(tmp_path, provider, written):
    project = Project(tmp_path, POLICY | {"hold_back": {"spread": {"seen": 5}}})
    for count in (5, 6, 10):
        assert "arrival" not in kinds(provider.run(project, rows_of(range(count), written)))
    assert len(provider.came["tag"]) == 500 and best_guess(provider.came["tag"]) == 1 / 5 and not findings(project)


@pytest.mark.parametrize(("name", "is_time"), [("seen", True), ("visit_no", False)])
def test_without_hold_back_times_as_numbers_draw_a_warning_and_serial_numbers_do_not(tmp_path, provider, name, is_time):
    project = Project(tmp_path, POLICY | {"forbidden": [["tag", name]]})
    for count in (20, 21):
        result = provider.run(project, rows_of(range(count), lambda s: 1000 * (NEW_YEAR + s), name=name))
    assert best_guess(provider.came["tag"]) == 1
    assert ("arrival" in kinds(result)) == bool(findings(project)) == is_time


@pytest.mark.parametrize("beside", [{}, {"day": 5}], ids=["alone", "with a day"])
def test_times_in_an_unknown_unit_draw_a_warning_unless_spread_names_a_day_too(tmp_path, provider, beside):
    project = Project(tmp_path, POLICY | {"encrypt": ["id", *beside], "hold_back": {"spread": {"seen": 5} | beside}})
    for count in (10, 11):
        rows = rows_of(range(count), lambda seconds: seconds)
        days = [tag // 100 for tag in rows["tag"].to_pylist()]
        result = provider.run(project, rows.append_column("day", [days]) if beside else rows)
    is_known = best_guess(provider.came["tag"]) == 1
    assert is_known == (not beside) == ("arrival" in kinds(result)) == bool(findings(project))


DAYS = {"dates": lambda s: date(2024, 1, 1) + timedelta(s // 86_400), "text": lambda s: f"day {s // 86_400}"}


@pytest.mark.parametrize(("kind", "each", "gone"), [("dates", 1, 6), ("text", 1, 6), ("dates", 4, 22)])
def test_the_oldest_rows_do_not_pass_for_corrections(tmp_path, provider, kind, each, gone):
    """The removal reaches just into the second window: by a day of one row, or by half a day."""
    project = Project(tmp_path, POLICY | {"hold_back": {"spread": {"seen": 5}}})
    rows = rows_of(range(15), DAYS[kind], each)
    for first, days in ((0, 5), (0, 15), (gone, 15)):
        provider.run(project, rows[first : days * each])
    held = tags_held(project)
    assert best_guess({tag: (night, tag in held) for tag, night in provider.came["tag"].items()}) == 1 / 5
    assert min(held) == 500


@pytest.mark.parametrize("kind", DAYS)
def test_scattered_corrections_to_days_of_one_row_are_published(tmp_path, provider, kind):
    project, rows = (
        Project(tmp_path, POLICY | {"hold_back": {"spread": {"seen": 5}}}),
        rows_of(range(30), DAYS[kind], 1),
    )
    for days in (10, 20, 30):
        provider.run(project, rows[:days])
    notes = ["corrected" if day in (0, 3, 9, 10, 17, 29) else "-" for day in range(30)]
    result = provider.run(project, rows.set_column(3, "note", [notes]))
    assert (result.published, result.waiting, result.warnings) == (True, 0, [])


RELATED = {
    "tables": {
        "visits": {"primary_key": ["id"]},
        "diagnoses": {"primary_key": ["id"], "encrypt": ["id"], "references": {"visit": "visits.id"}},
    },
    "forbidden": [["diagnoses.code", "visits.day"], ["visits.tag", "visits.day"]],
    "together": [["visits.tag", "diagnoses.code"]],
    "hold_back": {"spread": {"visits.day": 5}},
}


def related(nights, lags, share=1.0, late=0):
    """Return what the source has after some nights. Each day's last `late` visits come a night later."""
    draw = random.Random(5)
    visits = [
        (100 * day + row, day + (row >= 40 - late), draw.random() < share) for day in range(20) for row in range(40)
    ]
    tags = [tag for tag, night, _ in visits if night < nights]
    codes = [(tag, lag) for tag, night, has_any in visits for lag in lags if has_any and night + lag < nights]
    ids = [10 * tag + lag for tag, lag in codes]
    return {
        "visits": pa.table({"id": tags, "tag": tags, "day": [tag // 100 for tag in tags]}),
        "diagnoses": pa.table({"id": ids, "visit": [tag for tag, _ in codes], "code": ids}),
    }


@pytest.mark.parametrize(
    ("lags", "options"),
    [([2], {}), ([0, 1], {"share": 0.7}), ([0], {"share": 0.7}), ([0], {"late": 15})],
    ids=["later", "some later", "on the same night", "with their late visits"],
)
def test_related_rows_that_come_later_draw_a_warning_and_a_finding(tmp_path, provider, lags, options):
    project = Ehr(tmp_path, RELATED)
    results = [provider.run(project, related(nights, lags, **options)) for nights in (6, 12)]
    assert all(table.published for result in results for table in result.tables.values())
    nights = defaultdict(set)
    for code, night in provider.came["code"].items():
        nights[code // 10].add(night)
    is_known = best_guess({tag: (night, *nights[tag]) for tag, night in provider.came["tag"].items()}) >= 1 / 2
    assert is_known == (lags != [0]) == ("arrival" in kinds(results[1]))
    assert [finding.columns for finding in findings(project)] == [["visits.day"]] * is_known


@pytest.mark.parametrize(("lacking", "warned"), [((8, 9), False), ((18, 19), True)], ids=["old days", "newest days"])
def test_a_first_load_tells_only_which_days_are_the_newest(tmp_path, lacking, warned):
    project, data = Ehr(tmp_path, RELATED), related(20, [0])
    kept = [tag // 100 not in lacking for tag in data["diagnoses"]["visit"].to_pylist()]
    result = vsplit.run(project, data=data | {"diagnoses": data["diagnoses"].filter(kept)})
    assert result.published and ("arrival" in kinds(result)) == bool(findings(project)) == warned


def test_related_tables_that_each_have_a_spread_draw_a_warning_if_their_windows_differ(tmp_path, provider):
    project = Ehr(tmp_path, RELATED | {"hold_back": {"spread": {"visits.day": 5, "diagnoses.on": 7}}})
    project["tables"]["diagnoses"]["encrypt"] += ["on"]
    for nights in (5, 7, 10):
        data = related(nights, [0])
        days = [tag // 100 for tag in data["diagnoses"]["visit"].to_pylist()]
        result = provider.run(project, data | {"diagnoses": data["diagnoses"].append_column("on", [days])})
    codes = provider.came["code"]
    assert best_guess({tag: (night, codes.get(10 * tag)) for tag, night in provider.came["tag"].items()}) == 1 / 2
    assert any(each.kind == "arrival" and "only one of the two" in each.message for each in result.warnings)


@pytest.mark.parametrize("lag", [0, 2])
def test_later_rows_are_found_through_a_chain_of_references(tmp_path, provider, lag):
    project, data = Ehr(tmp_path, RELATED), related(6, [0])
    project["tables"]["results"] = {"references": {"diagnosis": "diagnoses.id"}}
    project["together"] += [["diagnoses.code", "results.value"]]
    ids = data["diagnoses"]["id"][: 40 * (6 - lag)]
    result = provider.run(project, data | {"results": pa.table({"diagnosis": ids, "value": ids})})
    assert ["rows of results" in each.message for each in result.warnings if each.kind == "arrival"] == [True] * bool(
        lag
    )


def test_later_rows_are_harmless_where_no_location_holds_both_tables(tmp_path, provider):
    rules = RELATED | {"together": [], "forbidden": [*RELATED["forbidden"], ["visits.tag", "diagnoses.code"]]}
    result = provider.run(Ehr(tmp_path, rules), related(6, [2]))
    assert result.published and "arrival" not in kinds(result)


def test_later_rows_are_found_when_new_rows_go_ahead_of_a_correction(tmp_path, provider):
    for lag in (0, 2):
        project = Ehr(tmp_path / str(lag), RELATED)
        provider.run(project, related(6, [0]))
        data = related(12, [lag]) if not lag else related(12, [0]) | {"diagnoses": related(10, [0])["diagnoses"]}
        data["visits"] = data["visits"].set_column(1, "tag", [[-1, *data["visits"]["tag"].to_pylist()[1:]]])
        result = provider.run(project, data)
        assert result.published and result.waiting == 1
        assert ("arrival" in kinds(result)) == bool(findings(project)) == bool(lag)


def test_new_rows_that_go_ahead_of_a_correction_are_checked_for_arrival(tmp_path, provider):
    project, rows = Project(tmp_path, POLICY | {"hold_back": {"rows": 50}}), rows_of(range(21), lambda s: s // 86_400)
    provider.run(project, rows[:1000])
    result = provider.run(project, rows.set_column(3, "note", [["corrected"] + ["-"] * 1049]))
    assert result.waiting == 1 and best_guess(provider.came["tag"]) == 1
    vsplit.compact(project)
    assert "arrival" in kinds(result) and findings(project)


@pytest.mark.parametrize(("name", "warned"), [("seen", ["arrival"]), ("birth_date", [])])
@pytest.mark.parametrize("each", [1, 3])
def test_without_hold_back_a_few_rows_each_night_draw_a_warning(tmp_path, name, warned, each):
    project = Project(tmp_path, {"forbidden": [["tag", name]]})
    days = [date(2024, 1, 1) + timedelta(row // each) for row in range(41 * each)]
    rows = pa.table({"tag": range(len(days)), name: days})
    assert kinds(vsplit.run(project, data=rows[:-each])) == kinds(vsplit.run(project, data=rows[:-each])) == []
    assert kinds(vsplit.run(project, data=rows)) == warned
