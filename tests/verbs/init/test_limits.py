"""The `hold_back` that `init` proposes is the strongest that the first load meets, up to the usual one."""

import re
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

import vsplit
from vsplit.config import load_config


def started(folder, columns):
    """Run `init` and then `run`. Return the config's path and its `hold_back`."""
    rows = len(next(iter(columns.values())))
    pq.write_table(pa.table({"age": np.arange(rows) % 7, **columns}), folder / "t.parquet", row_group_size=10_000)
    config = vsplit.init(folder / "t.parquet", folder / "t.yaml")
    result = vsplit.run(config)
    assert (result.published, result.waiting) == (True, 0)
    assert sum(pq.read_metadata(part).num_rows for part in folder.glob("out/cloud_a/**/*.parquet")) == rows
    return config, yaml.safe_load(config.read_text()).get("hold_back")


def days(*counts):
    return np.repeat(np.datetime64("2024-01-01") + np.arange(len(counts)), counts)


MINUTES = [datetime(2024, 1, 1) + timedelta(minutes=10 * n) for n in range(6 * 144)]


@pytest.mark.parametrize(
    ("dates", "rows", "spread"),
    [
        (days(*[30_000] * 14), 1000, 14),
        (days(*[1000] * 300, 60_000), 1000, 6),
        (days(*[10] * 14), 140, 14),
        (days(11, *[10] * 13), 141, 12),
        (MINUTES, 864, 6),
        ([f"{moment:%d %b %Y %H:%M}" for moment in MINUTES], 864, 6),
        ([*range(90), *[None] * 10], 100, 10),
    ],
    ids=["first rows are one day", "last day is large", "few rows", "one row too many", "times", "text", "nulls"],
)
def test_the_first_load_is_published_at_once(tmp_path, dates, rows, spread):
    assert started(tmp_path, {"date": dates})[1] == {"rows": rows, "spread": {"date": spread}}


@pytest.mark.parametrize("dates", [days(500, 500, 500, 500), days(0)], ids=["four days", "no rows"])
def test_a_limit_that_would_hold_the_first_load_is_a_comment_that_works(tmp_path, dates):
    config, hold_back = started(tmp_path, {"date": dates})
    assert hold_back is None and "the first load would wait" in config.read_text()
    config.write_text(re.sub(r"(?m)^#(?=hold_back|  )", "", config.read_text()))
    assert load_config(config).hold_back.model_dump() == {"rows": 1000, "spread": {"date": 14}}


@pytest.mark.parametrize(
    ("name", "written", "period"),
    [
        ("paid", lambda n: f"{2020 + n // 12}-{n % 12 + 1:02}", "months"),
        ("paid", lambda n: datetime(2020 + n // 12, n % 12 + 1, 1).date(), "months"),
        ("admit_month", lambda n: n % 12 + 1, "months"),
        ("paid", lambda n: f"2024-W{n + 1:02}", "weeks"),
        ("paid", lambda n: f"{2015 + n // 4}Q{n % 4 + 1}", "quarters"),
        ("date", lambda n: 2000 + n, "years"),
        ("day_of_month", lambda n: n + 1, None),
        ("six_month_visit", lambda n: datetime(2020, 1, n + 1).date(), None),
    ],
)
def test_a_date_that_counts_no_days_says_how_long_rows_will_wait(tmp_path, caplog, name, written, period):
    pq.write_table(pa.table({"age": [7] * 48, name: [written(n % 24) for n in range(48)]}), tmp_path / "t.parquet")
    text = vsplit.init(tmp_path / "t.parquet", tmp_path / "t.yaml").read_text()
    assert yaml.safe_load(text)["hold_back"]["spread"] == {name: 5 if period else 14}
    assert (f"for 5 {period} or more" in text) == (f"for 5 {period} or more" in caplog.text) == bool(period)


def test_each_date_is_judged_alone_whatever_its_name(tmp_path):
    odd, other = "date: ${HOME} #\n", "discharged\nrows: 5"
    config, hold_back = started(tmp_path, {odd: days(*[100] * 20), other: days(1000, 1000)})
    assert hold_back == {"rows": 1000, "spread": {odd: 14}}
    assert yaml.safe_load(re.sub(r"(?m)^#(?=  )", "", config.read_text()))["hold_back"]["spread"] == {
        odd: 14,
        other: 14,
    }


def test_a_table_with_no_date_holds_nothing_back(tmp_path):
    pq.write_table(pa.table({"age": [1, 2], "zip": [3, 4]}), tmp_path / "t.parquet")
    assert "hold_back" not in vsplit.init(tmp_path / "t.parquet", tmp_path / "t.yaml").read_text()
