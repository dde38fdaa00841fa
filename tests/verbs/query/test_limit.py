"""A LIMIT ends the read early, but only where the end shows a provider nothing."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import vsplit
from tests.projects import POLICY, Project, people
from tests.verbs.query.oracle import analyst, assert_answers, stored

SIZES = (100, 300, 100, 100)


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("nights"))
    for night, size in enumerate(SIZES):
        vsplit.run(project, data=people(size, sum(SIZES[:night])), append=True, batch=str(night))
    return project


@pytest.mark.parametrize(
    ("sql", "batches"),
    [
        ("from t limit 5", 1),
        ("select id + 1, upper(zip), age from t limit 100", 1),
        ("from t limit 5 offset 96", 2),
        ("from (from t limit 401) where age > 50 order by id desc limit 3", 3),
        ("from t limit 0", 0),
        ("from t limit 600", 4),
        ("from t limit 10%", 4),
        ("from t offset 598", 4),
        ("from t where id = 0 limit 1", 4),
        ("from t order by id desc limit 1", 4),
        ("select id, age, zip, count(*) over () from t limit 1", 4),
        ("select max(id), max(age), max(zip) from t limit 1", 4),
        ("select *, (select max(id) from t) as m from t order by id limit 1", 4),
        ("select id, zip, unnest(range(age // 89)) from t limit 3", 4),
        ("from (from t limit 5) union all from t", 4),
    ],
)
def test_whole_fragments_of_the_first_batches_are_read(nights, remote, sql, batches):
    assert_answers(nights, people(600), sql)
    read = Counter(store for store, _ in remote.parts_read())
    assert read["vault"] == batches
    assert read["a"] == read["b"] == max(1, batches)  # The first part also gives the schema.
    assert all((nights.root / store / key).stat().st_size == length for store, key, _, length in remote.ranges)


@pytest.mark.parametrize("has_key", [True, False])
@pytest.mark.parametrize(("limit", "parts"), [(5, 1), (101, 2), (401, 3), (599, 4)])
def test_one_fragment_gives_its_first_parts(nights, remote, has_key, limit, parts):
    config, sql = nights if has_key else analyst(nights, "a"), "select age, sex from t"
    first = vsplit.query(config, f"{sql} limit {limit}")
    assert len(remote.parts_read()) == parts
    assert first == vsplit.query(config, sql)[:limit]


def test_only_the_first_pages_are_read_unless_there_is_a_digest_to_check(tmp_path, remote):
    values = np.random.default_rng(0).integers(1 << 62, size=400_000)
    project = stored(tmp_path, pa.table({"x": values}), {"anywhere": ["x"], "links": "implicit"})
    (part,), shares = project.parts("a"), []
    for config in (analyst(project, "a"), project):
        remote.clear()
        found = vsplit.query(config, "select x from t limit 5")["x"].to_pylist()
        assert len(set(found).intersection(values)) == 5
        shares.append(sum(length for *_, length in remote.ranges) / part.stat().st_size)
    assert shares[0] < 0.2 and shares[1] == 1


def test_a_location_cannot_tell_from_a_limit_whether_changes_wait(tmp_path, remote):
    project, seen = Project(tmp_path, POLICY | {"hold_back": {"rows": 100}}), []
    for night, size in enumerate((100, 100, 1)):
        vsplit.run(project, data=people(size, 100 * night), append=True, batch=str(night))
        remote.clear()
        vsplit.query(project, "select age from t limit 1")
        seen.append({key for store, key in remote.parts_read() if store == "a"})
    assert seen[1] == seen[2] and len(seen[1]) == 2
