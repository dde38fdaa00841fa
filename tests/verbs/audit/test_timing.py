"""What the audit says of `hold_back` before the first run."""

from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest

import vsplit
from tests.datasets import Ehr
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
def test_a_date_of_birth_needs_no_spread_if_its_table_waits_for_another(tmp_path, spread, is_ok):
    tables = {"patients": {"primary_key": ["id"]}, "visits": {"references": {"patient": "patients.id"}}}
    rules = {"forbidden": [["patients.dob", "patients.zip"]], "hold_back": {"spread": spread}}
    data = {
        "patients": pa.table({"id": [1], "dob": [date(1950, 1, 1)], "zip": ["Z"]}),
        "visits": pa.table({"patient": [1], "day": [date(2020, 1, 1)]}),
    }
    assert vsplit.audit(Ehr(tmp_path, {"tables": tables, "other_columns": "anywhere", **rules}), data=data).ok == is_ok
