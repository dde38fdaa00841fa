"""Reads an SQLite table or query.

Any cell can hold any type, but the driver infers a column's type from its first rows. So one query finds the types
that each column really holds, and a second query starts with a dummy row of those types, which is then dropped.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from urllib.parse import quote

import pyarrow as pa

from vsplit_connectors.errors import NotFound, SourceChanged, SourceError, StoreError
from vsplit_connectors.runtime.scratch import check_tmpdir
from vsplit_connectors.sources.base import Rows
from vsplit_connectors.sources.databases.catalogue import Catalogue
from vsplit_connectors.sources.databases.snapshot import Snapshot
from vsplit_connectors.sources.databases.source import DatabaseSource
from vsplit_connectors.sources.databases.sqlite_catalogue import catalogue_of
from vsplit_connectors.sources.extras import driver
from vsplit_connectors.sources.files.listing import shown_path
from vsplit_connectors.sources.notes import quoted_names
from vsplit_connectors.stores import open_store

_VIEW_NUMBERS = count()  # Sources that share a connection need views of different names.
_SAMPLES = {"INTEGER": "0", "REAL": "0.5", "TEXT": "''", "BLOB": "x'00'"}
_AFFINITIES = {"INT": "INTEGER", "CHAR": "TEXT", "CLOB": "TEXT", "TEXT": "TEXT", "BLOB": "BLOB"}
_AFFINITIES |= dict.fromkeys(("REAL", "FLOA", "DOUB", "NUM", "DEC"), "REAL") | {"BOOL": "INTEGER"}
_CAUSES = {
    "no such table": "a table does not exist. Check `table` or `query`",
    "no such column": "a column does not exist. Check `query`",
    "syntax error": "the syntax is wrong. `query` must be one SELECT",
    "not a database": "the file is no SQLite database, or is encrypted. Check `url`",
    "malformed": "the file is damaged. Restore it from a copy",
    "unable to open": "the file cannot be opened. Check its permissions",
}


class SqliteSource(DatabaseSource):
    kind = "sqlite"

    def catalogue(self) -> Catalogue:
        return catalogue_of(self._fetch)

    @property
    def _database(self) -> str:
        return os.path.realpath(self._path) if os.path.isfile(self._path) else self._path

    @cached_property
    def _view(self) -> str:
        return f"vsplit_selected_{next(_VIEW_NUMBERS)}"

    @property
    def _path(self) -> str:
        url = self._options.url
        return url[len("sqlite://") :] if url.lower().startswith("sqlite://") else url

    def _connect(self) -> Snapshot:
        path = self._path
        if not os.path.isfile(path):
            raise SourceError(f"{shown_path(path)} does not exist. Write the file's path, or sqlite:///absolute/path.")
        uri = f"file:{quote(os.fsencode(os.path.realpath(path)))}?mode=ro"
        check_tmpdir()  # SQLite sorts on disk.
        connection = driver("adbc_driver_sqlite.dbapi", "sqlite").connect(uri)  # This also begins a transaction.
        with connection.cursor() as cursor:
            cursor.execute("SELECT count(*) FROM sqlite_master")  # The first read takes the snapshot.
            cursor.fetch_arrow_table()
        snapshot = Snapshot(connection, _revision_of(self._database))
        with suppress(OSError):
            snapshot.has_log = os.path.getsize(f"{os.path.realpath(path)}-wal") > 0
        return snapshot

    def _check_unchanged(self, failure: Exception | None = None) -> None:
        """SQLite's locks hold off its own writers, but not a program that copies over the file."""
        snapshot: Snapshot | None = self.__dict__.get("_snapshot")  # There is none if connecting failed.
        # A checkpoint may move rows from the write-ahead log into the file, and does no harm to the snapshot.
        if not snapshot or (snapshot.has_log and "malformed" not in str(failure)):
            return
        if snapshot.revision and snapshot.revision != _revision_of(self._database):
            raise SourceChanged.at(self._path) from None

    def _failure(self, error: Exception) -> SourceError | StoreError:
        if "is locked" in str(error):
            return StoreError("the SQLite database is locked by a writer. Try again.")
        cause = next((cause for sign, cause in _CAUSES.items() if sign in str(error)), None)
        return SourceError(f"SQLite: {cause or 'the query failed. Run it in sqlite3 to see why'}.")

    def _names(self) -> Sequence[str]:
        return [name for name, _ in self._declared]

    @cached_property
    def _declared(self) -> list[tuple[str, str]]:
        """Return each column's name and declared type. A view gives these without running the query."""
        query = self._options.query or f"SELECT * FROM main.{_identifier(self._options.table or self._only_table())}"
        query = query.rstrip("; \t\r\n")
        # The newline ends an SQL comment.
        self._fetch(f"CREATE VIEW temp.{self._view} AS SELECT * FROM ({query}\n)")
        return self._fetch(f"SELECT name, type FROM pragma_table_info('{self._view}', 'temp')")

    def _only_table(self) -> str:
        rows = self._fetch("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'")
        tables: list[str] = [name for (name,) in rows]
        if len(tables) != 1:
            raise SourceError(f"the database has the tables [{quoted_names(tables)}]. Choose with `table` or `query`.")
        return tables[0]

    def _rows(self, memory: int) -> Rows:
        columns = [_identifier(name) for name, _ in self._declared]
        probes = (
            f"coalesce(group_concat(DISTINCT CASE WHEN typeof({c}) = 'integer' AND {c} NOT BETWEEN -{2**53} AND {2**53}"
            f" THEN 'big' ELSE typeof({c}) END), '') || ' ' || coalesce(max(length(CAST({c} AS BLOB))), 0)"
            for c in columns
        )
        found = [probe.split(" ") for probe in self._fetch(f"SELECT {', '.join(probes)} FROM temp.{self._view}")[0]]
        held = [set(kinds.split(",")) - {"null", ""} for kinds, _ in found]
        kinds = [_kind(classes, declared) for classes, (_, declared) in zip(held, self._declared, strict=True)]
        mixed = [n for n, k, h in zip(self.columns(), kinds, held, strict=True) if k in ("TEXT", "BLOB") and len(h) > 1]
        if mixed:
            names = quoted_names(mixed)
            self._notes.say(f"{names}: values of several types, all kept as text, or as bytes if some are.")
        # `quote` writes a real number with all of its digits, whereas a cast keeps only 15.
        exact = "CAST(CASE typeof({0}) WHEN 'real' THEN quote({0}) ELSE {0} END AS {1})"
        casts = [exact if kind in ("TEXT", "BLOB") else "CAST({} AS {})" for kind in kinds]
        cells = [cast.format(column, kind) for cast, column, kind in zip(casts, columns, kinds, strict=True)]
        rows = max(1, min(1 << 16, min(memory // 8, 1 << 30) // sum(int(longest) + 16 for _, longest in found)))
        schema, batches = self._stream(
            f"SELECT {', '.join(_SAMPLES[kind] for kind in kinds)} UNION ALL "
            # LIMIT keeps the view's ORDER BY.
            f"SELECT * FROM (SELECT {', '.join(cells)} FROM temp.{self._view} LIMIT -1)",
            {"adbc.sqlite.query.batch_rows": str(rows)},
        )
        return Rows(schema, self._real_rows(batches))

    def _real_rows(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for number, batch in enumerate(batches):
            for name, column in zip(self.columns(), batch.columns, strict=True):
                try:
                    column.validate(full=True)
                except pa.ArrowInvalid:
                    self._check_unchanged()
                    raise SourceError(f"column {name!r} has text that is not UTF-8. Select it as a BLOB.") from None
            yield batch if number else batch.slice(1)


def _revision_of(path: str) -> str | None:
    with suppress(NotFound):
        return open_store(os.path.dirname(path) or ".").revision(os.path.basename(path))
    return None


def _kind(held: set[str], declared: str) -> str:
    affinity = next((kind for sign, kind in _AFFINITIES.items() if sign in declared.upper()), "TEXT")
    if not held:
        return affinity
    if held <= {"integer", "big"}:
        return "INTEGER"
    return "REAL" if held <= {"integer", "real"} else "BLOB" if "blob" in held else "TEXT"


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
