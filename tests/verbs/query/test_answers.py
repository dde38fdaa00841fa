"""Answers equal plain DuckDB's on the unsplit table, and come from the fewest stores."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import vsplit
from tests.projects import people
from tests.verbs.query.oracle import assert_answers, leave_only, stored

# Location a holds age, sex and visits; b holds zip, illness and visits; the vault holds id and name.
ON_A = [
    "select count(*) from t",
    "select age, sex from t",
    'SELECT "AGE", T.Sex FROM main."T" -- a comment',
    "select age // 10 as decade, count(*) as n from t group by decade having n > 2 order by decade;",
    "select sex, avg(age), sum(age), max(visits) from t group by all order by all",
    "select sex, visits, count(*) from t group by cube (1, 2)",
    "select distinct sex from t where age between 10 and 20",
    "select age + 1 as older, older * 2 as twice from t where older > 50",
    "select age, rank() over (partition by sex order by age) from t qualify dense_rank() over (order by age) < 4",
    "with old as (select age, sex from t where age > 60) select * from old",
    "with everyone as (select * from t) select sex, max(age) from everyone group by sex",
    "with everyone as materialized (from t) select x.age from everyone x, everyone y where x.age = y.age + 80",
    "select count(*) from (select * from t) union all select max(age) from (from t)",
    "select age from t x where exists (select * from t y where y.age = x.age + 85)",
    "select x.age, y.sex from t x join t y on x.age = y.age + 1 and x.visits = y.visits",
    "select age from t where age > (select avg(age) from t)",
    "select sex.lower(), list_transform([age], lambda x: x + 1) from t",
    "select age from t union select 1000 except select age from t where visits > 1",
    "select age from t union all by name select sex from t",
    "select columns('a.*'), #2 from (select age, sex from t)",
    "select n, age from range(3) r(n) join t on age = n",
    "with recursive up(n) as (select min(age) from t union all select n + 30 from up where n < 99) from up",
    "pivot t on sex in ('SEX-0', 'SEX-1') using sum(age) group by visits",
    "pivot t on sex using sum(age) group by visits order by visits",
    "pivot (select age, sex, visits from t) on sex || '!', age > 40 using count(*)",
    "select column_name, min, max, count from (summarize select age, sex from t)",
    "select age from t limit 0",
    "select age from (from t) where visits < 'nan'::double",
    "select typeof(age) from t limit 1",
]
ON_B = [
    "select zip, illness from t",
    "select illness, count(*) filter (visits > 0), list(zip order by zip) from t group by 1 order by 1 nulls first",
    "select zip from t where illness is null",
    "from t select distinct zip",
    "select zip, count(*) as age from t group by zip order by age, zip",
]
# With the locations read, and the columns taken from the vault.
WITH_KEY = [
    ("select * from t", "ab", "id name"),
    ("from t", "ab", "id name"),
    ("table t", "ab", "id name"),
    ("select t from t", "ab", "id name"),
    ("select distinct * from t", "ab", "id name"),
    ("select count(*) from (select distinct * from t)", "ab", "id name"),
    ("select * exclude (id, name) from t", "ab", ""),
    ("select * exclude (t.id, name, zip, illness) replace (age + 1 as age) rename (sex as s) from t", "a", ""),
    ("select * like '%i%' from t", "b", "id"),
    ("select x.*, y.name from t x join t y on x.id = y.id + 1", "ab", "id name"),
    ("select columns('^(age|sex)$') from t", "a", ""),
    ("select max(columns('^i')) from t", "b", "id"),
    ("select columns(lambda c: c like '%e') from t", "a", "name"),
    ("select columns(['zip', 'age']) from t", "ab", ""),
    ("select concat(*columns(* exclude (name))) as every from t", "ab", "id"),
    ("select #1, #3 from t", "a", "id"),
    ("select c from t as u(a, b, c)", "a", ""),
    ("with u(a, b, c, d, e) as (from t) select e from u", "b", ""),
    ("select age from (select * from t order by 1 limit 5)", "a", "id"),
    ("select count(*) from t natural join (select 'ZIP-00003' as zip, 40 as age)", "ab", ""),
    ("select age from t join (select 'ZIP-00003' as zip) using (zip)", "ab", ""),
    ("select count(*) from t natural join t as u", "ab", "id name"),
    ("select age, zip from t where illness = 'ILL-1' order by age, zip", "ab", ""),
    ("select name from t where id = 7", "", "id name"),
    ("select name, lag(zip) over (order by id), sum(age) over (order by id rows 2 preceding) from t", "ab", "id name"),
    ("select zip, (select max(age) from t y where y.zip = x.zip) from t x", "ab", ""),
    ("select x.id, y.zip from t x asof join t y on x.id > y.id", "b", "id"),
    ("select age, z from t, lateral (select zip || '!' as z)", "ab", ""),
    ("select age from (select age, name from t)", "a", ""),
    ("select age from t union all by name select zip from t", "ab", ""),
    ("select zip from (select * from t union all select * from t)", "b", ""),
    ("select count(*) from (select * from t intersect select * from t where age > 5)", "ab", "id name"),
    ("pivot t on illness using max(age) group by sex", "ab", ""),
    ('select sum("SEX-1") from (pivot t on sex using max(age))', "ab", "id name"),
    ("pivot t join range(50) on age = range on sex using count(*) group by zip", "ab", ""),
    ("pivot t on sex in ('SEX-1' as one), illness using count(*) group by visits", "ab", ""),
    ("select * from t pivot (max(age) for sex in ('SEX-0') group by zip)", "ab", ""),
    ("unpivot t on sex, zip into name what value it", "ab", "id name"),
    ("select column_name, column_type, min, max, count, null_percentage from (summarize t)", "ab", "id name"),
    ("select set_bit('0110010'::bit, 2, 0), age, zip from t", "ab", "id name"),
    ("describe t", "", ""),
    ("describe select zip, id from t", "", ""),
    ("select typeof(t), typeof(name) from t limit 1", "", ""),
    ("select * from t where false", "ab", "id name"),
]
WITHOUT_TABLE = ["select 42", "values (1, 'a')", "pivot (select 1 as a) on a", "with t as (select 1 as age) from t"]
EVERY = [*ON_A, *ON_B, *(sql for sql, _, _ in WITH_KEY), *WITHOUT_TABLE]


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    project = stored(tmp_path_factory.mktemp("changed"), people(100))
    vsplit.run(project, data=people(70, 100), append=True, batch="second")
    vsplit.run(project, data=people(50, 170), append=True, batch="third")
    vsplit.erase(project, ["illness=ILL-2"])
    rows = people(220)
    return project, rows.filter(pc.not_equal(rows["illness"], "ILL-2").fill_null(pa.scalar(True)))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return {name: leave_only(stored(tmp_path_factory.mktemp(name)), name) for name in "ab"}


@pytest.mark.parametrize("sql", EVERY)
def test_answers_as_on_the_unsplit_table_after_appends_and_an_erase(changed, sql):
    assert_answers(*changed, sql)


@pytest.mark.parametrize(("location", "sql"), [*(("a", sql) for sql in ON_A), *(("b", sql) for sql in ON_B)])
def test_one_location_answers_with_the_key_the_vault_and_the_others_gone(alone, location, sql):
    assert_answers(alone[location], people(), sql)


@pytest.mark.parametrize(("sql", "locations", "encrypted"), WITH_KEY)
def test_reads_the_fewest_fragments_and_only_the_vaults_columns_that_are_used(split, sql, locations, encrypted):
    assert_answers(split, people(), sql)
    route = vsplit.query(split, sql, explain=True)
    assert (route.locations_read, route.encrypted) == (list(locations), encrypted.split())
