import sqlite3
import sys
from contextlib import closing
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.connectors.sources.postgres import PASSWORD
from tests.connectors.sources.reading import read, refusal
from tests.servers import free_ports
from vsplit_connectors.errors import SourceError, StoreError


@pytest.fixture
def sqlite(tmp_path):
    def make(script):
        with closing(sqlite3.connect(tmp_path / "a #1?.db")) as connection:
            connection.executescript(script)
        return tmp_path / "a #1?.db"

    return make


def test_sqlite_keeps_exact_values_after_a_first_batch_of_nulls(sqlite):
    path = sqlite(
        """create table t (n integer, s text, f real, b blob, never text, nor integer);
        with recursive g(i) as (select 1 union all select i + 1 from g limit 3000) insert into t (n) select null from g;
        insert into t values (9007199254740993, '02134', 0.1 + 0.2, x'00ff', null, null);"""
    )
    table = read(path, memory=1 << 16)
    assert table["n"].num_chunks > 1
    assert table.schema.types == [pa.int64(), pa.string(), pa.float64(), pa.binary(), pa.string(), pa.int64()]
    assert (len(table), list(table.to_pylist()[-1].values())) == (
        3001,
        [2**53 + 1, "02134", 0.1 + 0.2, b"\0\xff", None, None],
    )


def test_sqlite_columns_of_mixed_types_lose_nothing(sqlite, caplog):
    path = sqlite("create table t (a, b, c); insert into t values (1, 9007199254740993, 'x'), (0.5, 0.1 + 0.2, 7);")
    table = read(f"sqlite://{path}").to_pydict()
    assert (table["a"], table["c"]) == ([1.0, 0.5], ["x", "7"])
    assert (table["b"][0], float(table["b"][1])) == ("9007199254740993", 0.1 + 0.2)
    assert "'b', 'c'" in caplog.text


def test_sqlite_takes_a_table_by_any_name_or_a_query_in_its_order(sqlite):
    path = sqlite(
        """create table "a""; drop table b" ("x "" y"); create table b (n); insert into b values (2), (3), (1)"""
    )
    assert read(path, table='a"; drop table b').to_pydict() == {'x " y': []}
    assert read(path, query="select n from b order by n desc; ")["n"].to_pylist() == [3, 2, 1]
    assert read(path, query="select n from b -- all")["n"].to_pylist() == [2, 3, 1]
    assert "Choose with `table`" in refusal(path)
    assert "does not exist" in refusal(path, table="c")
    assert "one SELECT" in refusal(path, query="delete from b")
    assert "SECRET" not in refusal(path, query="select json_extract('1', 'SECRET' || n) from b")
    assert len(read(path, table="b")) == 3


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    assert "does not exist" in refusal(f"sqlite://{tmp_path}/absent.db", table="t")
    assert not list(tmp_path.iterdir())


def test_postgres_keeps_exact_values_after_a_first_batch_of_nulls(postgres):
    query = """select case when g = 30000 then 9007199254740993 end as n, null::numeric(6, 2) as d, null::date as t
        from generate_series(1, 30000) g; """
    table = read(postgres.url, query=query, memory=1 << 16)
    assert table["n"].num_chunks > 1
    assert table.schema.types == [pa.int64(), pa.decimal128(6, 2), pa.date32()]
    assert table["n"].to_pylist() == [None] * 29_999 + [2**53 + 1]


@pytest.mark.parametrize(
    ("sql", "value"),
    [
        ("1e-20::numeric", Decimal("1e-20")),
        ("(10::numeric ^ 50 + 0.5)::numeric(60, 1)", Decimal(f"{10**50}.5")),
        ("1200::numeric(2, -2)", Decimal(1200)),
        ("array[1.5, null, 22.25]", [Decimal("1.5"), None, Decimal("22.25")]),
        ("12.34::money", Decimal("12.34")),
        ("'{}'::int[]", []),
    ],
)
def test_postgres_numbers_are_exact(postgres, sql, value):
    assert read(postgres.url, query=f"select {sql} as x")["x"].to_pylist() == [value]


@pytest.mark.parametrize(
    "sql",
    [
        "'NaN'::numeric(5, 2)",
        "1e100::numeric",
        "'infinity'::date",
        "'-infinity'::timestamptz",
        "array['infinity'::timestamp]",
        "'24:00'::time",
        "array[[1, 2], [3, 4]]",
        "'[0:1]={1,2}'::int[]",
        "'10.0.0.0/8'::cidr",
        "int4range(1, 5)",
        "'10:00+02'::timetz",
        "4294967295::oid",
        "row(1, 'x')",
    ],
)
def test_what_arrow_cannot_hold_is_kept_as_postgres_writes_it(postgres, caplog, sql):
    expected = postgres.sql(f"select {sql}").decode().strip()
    assert read(postgres.url, query=f"select {sql} as x")["x"].to_pylist() == [expected]
    assert "'x': kept as PostgreSQL's text" in caplog.text


def test_postgres_takes_a_table_by_any_name_and_changes_nothing(postgres):
    postgres.sql(
        """create schema s; create type mood as enum ('sad'); create table s.visits as select 'sad'::mood as m;
        create table "Odd ""one""; drop table s.visits" as select 1 as "a b"; create sequence counter"""
    )
    assert read(postgres.url, table='Odd "one"; drop table s.visits').to_pydict() == {"a b": [1]}
    assert "no table" in refusal(postgres.url, table="s.visits; drop table s.visits")
    for query in ("delete from s.visits returning *", "select 1; drop table s.visits", "select nextval('counter')"):
        assert "PostgreSQL" in refusal(postgres.url, query=query)
    assert read(postgres.url.replace("postgresql:", "postgresql+psycopg:"), table="S.Visits").to_pydict() == {
        "m": ["sad"]
    }
    assert postgres.sql("select nextval('counter')") == b"1\n"
    assert read(postgres.url, query="select 1 as a, 2 as a").to_pylist() == [{"a": 1, "a_2": 2}]


def test_postgres_errors_quote_no_cell_and_no_password(postgres):
    url, late = (
        postgres.url,
        "select (case when g < 90000 then '1' else 'SECRET' end)::int from generate_series(1, 90000) g",
    )
    cases = [
        (url.replace(PASSWORD, "SECRET"), "select 1", StoreError, "password is missing or wrong"),
        (url.replace(PASSWORD, "SECRET%zz"), "select 1", SourceError, "malformed"),
        (url.replace(str(postgres.port), str(free_ports(1)[0])), "select 1", StoreError, "does not answer"),
        (url, "select 'SECRET'::text::int", SourceError, "query failed"),
        (url, late, SourceError, "query failed"),
        (url, "select * from absent", SourceError, "table does not exist"),
        (url, "select pg_terminate_backend(pg_backend_pid()) from generate_series(1, 9)", StoreError, "Try again"),
        (url, None, SourceError, "`table` or `query`"),
    ]
    for address, query, error, cause in cases:
        message = refusal(address, error, query=query, memory=1 << 16)
        assert cause in message
        assert "SECRET" not in message
        assert PASSWORD not in message


@pytest.mark.parametrize(("module", "extra"), [("postgresql", "postgres"), ("sqlite", "sqlite")])
def test_a_missing_driver_names_the_install_command(sqlite, monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, f"adbc_driver_{module}.dbapi", None)
    url = sqlite("create table t (a)") if module == "sqlite" else "postgresql://127.0.0.1:9/db"
    assert f"pip install 'vsplit[{extra}]'" in refusal(url, table="t")


def test_postgres_warns_of_row_level_security(postgres, caplog):
    postgres.sql(
        f"""create role nurse login password '{PASSWORD}';
        create table guarded as select generate_series(1, 200) as n; create table open as select 1 as n;
        alter table guarded enable row level security; create policy ward on guarded using (n <= 120);
        create view through with (security_invoker) as select * from guarded;
        grant select on guarded, open, through to nurse;"""
    )
    nurse = postgres.url.replace("tester", "nurse")
    for url, selection, rows, warned in [
        (nurse, {"table": "guarded"}, 120, True),
        (nurse, {"query": "select * from through order by n"}, 120, True),
        (nurse, {"table": "open"}, 1, False),
        (postgres.url, {"table": "guarded"}, 200, False),
    ]:
        caplog.clear()
        assert (len(read(url, **selection)), "row-level security" in caplog.text) == (rows, warned)


def test_postgres_at_its_connection_limit_says_so(postgres):
    postgres.sql(
        f"""create role limited login password '{PASSWORD}' connection limit 0;
        create role visitor login password '{PASSWORD}'; create database crowded connection limit 0;"""
    )
    server = postgres.url.removesuffix("postgres")
    for url in (f"{server.replace('tester', 'limited')}postgres", f"{server.replace('tester', 'visitor')}crowded"):
        assert "connection limit" in refusal(url, StoreError, query="select 1")
