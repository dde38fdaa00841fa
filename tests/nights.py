"""The sample, loaded one day each night, as seen by a provider that keeps every file that it is ever sent."""

import io
import json
import random
from collections import Counter, defaultdict
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

import vsplit
from tests.projects import SAMPLE, contents_of, hospital_project, kinds
from vsplit_connectors.stores import LocalStore

SPREAD = {"spread": {"pan_day": 14}}
SHIPPED = {"rows": 1000, **SPREAD}
WINDOW = 40  # A rolling table keeps the rows of this many nights.


def sample():
    """`tag` lies beside `age`. It lets the provider follow each row from file to file, and lets the test score it."""
    rows = csv.read_csv(SAMPLE)
    tags = random.Random(14).sample(range(len(rows)), len(rows))
    rows = rows.append_column("row_id", [range(len(rows))]).append_column("tag", [tags])
    return rows.append_column("corrected", [[False] * len(rows)])


def source_on(rows, days, night, events):
    """Return the whole source on a night. `events` maps what happens to the night on which it first does."""
    happened = {event for event, first in events.items() if night >= first}
    oldest = days[max(0, night - WINDOW + 1)] if "rolling" in happened else 0
    rows = rows.filter((pc.field("pan_day") >= oldest) & (pc.field("pan_day") <= days[night]))
    if "corrections" in happened:
        is_corrected = pc.less(rows["pan_day"], days[events["corrections"]])
        rows = rows.drop_columns("corrected").append_column("corrected", is_corrected)
    if "column" in happened:
        rows = rows.append_column("ward", pc.if_else(pc.less(rows["pan_day"], days[events["column"]]), None, "W"))
    return rows


def changes(before, after):
    """Return the batch that a merge needs to turn one source into the next."""
    known = dict(zip(before["row_id"].to_pylist(), before["corrected"].to_pylist(), strict=True))
    pairs = zip(after["row_id"].to_pylist(), after["corrected"].to_pylist(), strict=True)
    new = after.filter(pa.array([known.get(row) != corrected for row, corrected in pairs]))
    gone = before.filter(~pc.field("row_id").isin(after["row_id"].combine_chunks()))
    flagged = [rows.append_column("gone", pa.array([rows is gone] * len(rows), pa.bool_())) for rows in (new, gone)]
    return pa.concat_tables(flagged, promote_options="default")


class Provider:
    """It holds `age`, and sorts rows into the groups that time sets apart."""

    def __init__(self, patch, root):
        self.night, self.written, self._root, self._held = 0, [], root, set()
        self.came, self.changed, self.went, self._versions = {}, {}, {}, set()
        write = LocalStore.write

        def keep(store, key, data):
            if Path(store.url).name != "vault":
                self.written.append(Path(key).name)
                if key.endswith(".parquet"):
                    self._look_at(pq.read_table(io.BytesIO(data)))
            write(store, key, data)

        patch.setattr(LocalStore, "write", keep)
        patch.setattr("os.fsync", lambda descriptor: None)

    def _look_at(self, rows):
        if "age" not in rows.column_names:
            return
        wards = rows["ward"].to_pylist() if "ward" in rows.column_names else [None] * len(rows)
        for tag, corrected, ward in zip(rows["tag"].to_pylist(), rows["corrected"].to_pylist(), wards, strict=True):
            if (tag, corrected) not in self._versions:
                (self.changed if tag in self.came else self.came)[tag] = (self.night, ward)
            self._versions.add((tag, corrected))

    def end_night(self):
        for path in self._root.glob("*/*/_current.json") if set(self.written) - {"_stamp"} else ():
            if "age" in (pointer := json.loads(path.read_text()))["columns"]:
                files = [pq.ParquetFile(path.parent / file).read(["tag"]) for file in pointer["files"]]
                held = set(pa.concat_tables(files)["tag"].to_pylist())
                self.went |= dict.fromkeys(self._held - held, self.night)
                self._held = held
        self.night, self.written = self.night + 1, []


class Story:
    """After each night, readers with the key must get the source, and locations a publication or only a stamp.

    The first of `nights` brings all days up to its own.
    """

    def __init__(self, root, patch, way, hold_back, events=None, *, nights=range(102), keyed=True, read=True):
        self.project = project = hospital_project(root)
        project.pop("hold_back", None)
        project.update({} if hold_back is None else {"hold_back": hold_back}, delete_flag="gone")
        project.update(primary_key=["row_id"] if keyed else [], encrypt=[*project["encrypt"], "row_id"])
        project["together"].append(beside_age := ["age", "tag", "corrected"])
        if way != "merge":
            del project["delete_flag"]
        rows, events = sample(), events or {}
        days = sorted(set(rows["pan_day"].to_pylist()))
        self.day_of = dict(zip(rows["tag"].to_pylist(), rows["pan_day"].to_pylist(), strict=True))
        self.provider, self.publications, self.warnings, source = Provider(patch, project.root), [], set(), rows[:0]
        self.arrivals = []
        for night in nights:
            if night == events.get("column"):
                beside_age.append("ward")
            before, source = source, source_on(rows, days, night, events)
            data = source if way == "replace" else changes(before, source)
            files = self._files()
            result = vsplit.run(
                project,
                data=data.drop_columns("gone") if way == "append" else data,
                write=way,
                batch=None if way == "replace" else f"night {night}",
            )
            if result.published:
                self.publications.append(night)
            else:
                assert set(self.provider.written) == {"_stamp"} and self._files() == files, night
            self.provider.end_night()
            self.warnings.update(kinds(result))
            self.arrivals += [warning.message for warning in result.warnings if warning.kind == "arrival"]
            self.waiting, self.short = result.waiting, result.short
            if read:
                self._check_readers(source, night)

    def _files(self):
        files = contents_of(*(self.project.root / name for name in self.project["locations"]))
        return {path: data for path, data in files.items() if path.name != "_stamp"}

    def _check_readers(self, source, night):
        assert vsplit.join(self.project).sort_by("row_id") == source, night
        answer = vsplit.query(self.project, "select tag, corrected from covid_tests order by tag")
        assert answer.to_pydict() == source.select(["tag", "corrected"]).sort_by("tag").to_pydict(), night

    def guesses(self, groups):
        """For each group of rows, return how many the best guess of the day gets right, and how many there are."""
        days = defaultdict(Counter)
        for tag, group in groups.items():
            days[group][self.day_of[tag]] += 1
        return [(max(counts.values()), counts.total()) for counts in days.values()]

    def findings(self):
        return [finding.columns for finding in vsplit.audit(self.project).findings if finding.kind == "arrival"]
