"""Tables with something planted in them, and what a user does with a fix."""

import numpy as np
import pyarrow as pa
import yaml

from tests.projects import Project

# `left` and `right` are what a test varies. The location that gets `left` must not learn `right`.
APART = {"forbidden": [["right", "illness"]], "together": [["left", "illness"]], "other_columns": "anywhere"}


def draws(values, rows=3000, seed=0):
    return np.random.default_rng(seed).integers(values, size=rows)


def labels(prefix, numbers):
    return [f"{prefix}-{number}" for number in numbers]


def apart(left, right, **more):
    return pa.table({"left": left, "right": right, "illness": labels("ILL", draws(4, len(left), 99)), **more})


def towns(rows=3000):
    """Each city has one ZIP code, which it shares with another."""
    city = draws(80, rows)
    return pa.table(
        {
            "city": labels("CITY", city),
            "zip": labels("ZIP", city // 2),
            "age": draws(90, rows, 1),
            "illness": labels("ILL", draws(4, rows, 2)),
        }
    )


TOWNS = {"forbidden": [["zip", "age"]], "together": [["city", "age", "illness"]]}


def pasted(project: Project, fix: str) -> str:
    """The path of a config file in which the very text of `fix` stands in place of the keys that it has."""
    kept = {key: value for key, value in project.items() if key not in yaml.safe_load(fix)}
    path = project.root / "fixed.yaml"
    path.write_text(yaml.safe_dump(kept) + fix, encoding="utf-8")
    return str(path)


def followed(project: Project, fix) -> Project:
    """The project with the keys of a result's or a finding's fix, at the top and under each table."""
    project.update(yaml.safe_load(fix.fix) or {})
    for table, keys in fix.table_fixes.items():
        project["tables"][table].update(yaml.safe_load(keys))
    return project


def found(result):
    return [(finding.kind, *finding.columns) for finding in result.findings]
