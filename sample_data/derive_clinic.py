"""Writes the three related tables in clinic/, from covid_testing.csv. Each of its rows is one visit."""

import csv
from pathlib import Path

HERE = Path(__file__).parent
TABLES = {
    "patients": ["subject_id", "fake_first_name", "fake_last_name", "gender", "age"],
    "visits": ["visit_id", "subject_id", "pan_day", "clinic_name", "patient_class", "payor_group"],
    "results": ["visit_id", "result", "ct_result"],
}


def derive(folder: Path) -> None:
    with open(HERE / "covid_testing.csv", newline="") as file:
        rows = [row | {"visit_id": 100_001 + index} for index, row in enumerate(csv.DictReader(file))]
    for name, columns in TABLES.items():
        with open(folder / f"{name}.csv", "w", newline="") as file:
            distinct = dict.fromkeys(tuple(row[column] for column in columns) for row in rows)
            csv.writer(file, lineterminator="\n").writerows([columns, *distinct])


if __name__ == "__main__":
    derive(HERE / "clinic")
