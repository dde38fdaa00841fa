"""What the audit says of `hold_back`."""

from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest

import vsplit
from tests.datasets import Ehr
from tests.projects import Project
from tests.verbs.audit.tables import draws, found

TIMES = [datetime(2020, 1, 1, 9, 30, tzinfo=UTC) + timedelta(days=n) for n in range(400)]


def audited(seen):
    config = {"forbidden": [["seen", "zip"]], "together": [["seen"]], "hold_back": {"spread": {"seen": 14}}}
    return vsplit.audit(config, data=pa.table({"seen": seen, "zip": draws(3, len(seen))}))


@pytest.mark.parametrize("form", ["%d.%m.%y", "%d%m%Y", "%m%d%y", "%d/%m/%Y %Hh%M", "%Y%m%d%H%M"])
def test_days_that_are_text_are_not_too_many_in_a_table_with_one_row_for_each(form):
    assert audited([time.strftime(form) for time in TIMES]).ok


def test_a_spread_that_counts_no_days_gets_advice_and_no_keys_that_change_nothing():
    result = audited([f"tick {n}" for n in range(400)])
    assert found(result) == [("arrival", "seen")]
    assert result.fix == "" and result.next_step.startswith("Name a date or a timestamp in `spread`")


@pytest.mark.parametrize(("spread", "is_ok"), [({"visits.day": 14}, True), ({}, False)])
@pytest.mark.parametrize(("name", "second"), [("dob", date(1951, 1, 1)), ("died", None)])
def test_a_birth_or_a_rare_date_needs_no_spread_if_its_table_waits_for_another(tmp_path, name, second, spread, is_ok):
    tables = {"patients": {"primary_key": ["id"]}, "visits": {"references": {"patient": "patients.id"}}}
    rules = {"forbidden": [[f"patients.{name}", "patients.zip"]], "hold_back": {"spread": spread}}
    data = {
        "patients": pa.table({"id": [1, 2], name: [date(1950, 1, 1), second], "zip": ["Z", "Z"]}),
        "visits": pa.table({"patient": [1], "day": [date(2020, 1, 1)]}),
    }
    assert vsplit.audit(Ehr(tmp_path, {"tables": tables, "other_columns": "anywhere", **rules}), data=data).ok == is_ok


def test_a_spread_of_a_date_that_is_text_covers_the_other_dates():
    config = {"forbidden": [["dob", "zip"]], "other_columns": "anywhere", "hold_back": {"spread": {"seen": 14}}}
    columns = {"dob": TIMES[:30], "zip": ["Z"] * 30, "seen": [f"{time:%d.%m.%y}" for time in TIMES[:30]]}
    assert vsplit.audit(config, data=pa.table(columns)).ok


def test_no_spread_is_advised_that_missing_values_would_never_meet():
    config = {"forbidden": [["died", "zip"]], "hold_back": {"rows": 2}}
    result = vsplit.audit(config, data=pa.table({"died": [TIMES[0], None, None], "zip": ["Z"] * 3}))
    assert (found(result), result.fix) == ([("arrival", "died")], "")


def test_advice_for_a_column_of_months_says_how_long_rows_would_wait():
    config = {"forbidden": [["paid", "zip"]], "hold_back": {"rows": 2}}
    result = vsplit.audit(config, data=pa.table({"paid": [date(2020, 1, 1), date(2020, 2, 1)] * 2, "zip": ["Z"] * 4}))
    assert "wait for that many months" in result.findings[0].message and "finding until" not in result.next_step


def test_past_harm_gets_keys_to_paste_only_until_the_config_has_them(tmp_path):
    project = Project(tmp_path, {"forbidden": [["day", "zip"]], "write": "append"})
    for time in TIMES[:2]:
        vsplit.run(project, data=pa.table({"day": [time] * 30, "zip": draws(3, 30)}), batch=f"{time:%j}")
    assert "spread: {day: 14}" in vsplit.audit(project).fix
    project["hold_back"] = {"rows": 1000, "spread": {"day": 14}}
    (finding,) = (result := vsplit.audit(project)).findings
    assert finding.fix == result.fix == ""
    assert f"compact CONFIG --forget-exposure {finding.locations[0]}`" in result.next_step
    vsplit.compact(project, forget_exposure=finding.locations)
    assert vsplit.audit(project).ok
