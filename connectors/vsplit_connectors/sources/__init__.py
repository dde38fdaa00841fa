"""A source yields a table as Arrow batches. Other packages add sources to the entry point group `vsplit.sources`."""

import os
from importlib import metadata

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import Rows, Source, SourceOptions
from vsplit_connectors.sources.csv.writer import write_csv
from vsplit_connectors.sources.databases.snapshot import is_held, one_snapshot
from vsplit_connectors.sources.files.formats import FORMATS
from vsplit_connectors.sources.files.piece import Piece
from vsplit_connectors.sources.files.source import FileSource
from vsplit_connectors.sources.frames import FrameSource
from vsplit_connectors.sources.inference.conform import parse_values
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.inference.widening import BOTH_MARKS, EMPTY, MATCHED, storable, widen
from vsplit_connectors.stores import BUILT_IN, scheme_of

__all__ = [
    "BOTH_MARKS",
    "EMPTY",
    "MATCHED",
    "FileSource",
    "Piece",
    "Rows",
    "Source",
    "SourceOptions",
    "Survey",
    "one_snapshot",
    "open_source",
    "parse_values",
    "source_of",
    "storable",
    "widen",
    "write_csv",
]


def open_source(options: SourceOptions) -> Source:
    """Choose a source by `format` if that is given, and otherwise by the URL's scheme."""
    kind = (options.format or scheme_of(options.url) or "").lower()
    if kind in ("postgresql", "postgres") or kind.startswith("postgresql+"):
        from vsplit_connectors.sources.databases.postgres import PostgresSource

        return PostgresSource(options)
    if kind == "sqlite" or (not kind and _is_sqlite(options.url)):
        from vsplit_connectors.sources.databases.sqlite import SqliteSource

        return SqliteSource(options)
    if kind not in (*FORMATS, "", "s3"):
        for entry_point in metadata.entry_points(group="vsplit.sources", name=kind):
            source: Source = entry_point.load()(options)
            return source
    if options.format and kind not in FORMATS:
        raise SourceError(
            f"there is no format {options.format!r}. Use csv, tsv, parquet, xlsx, jsonl, sqlite or postgresql, "
            "or install a package that adds it."
        )
    if kind not in (*FORMATS, "", *BUILT_IN) and not metadata.entry_points(group="vsplit.stores", name=kind):
        raise SourceError(
            f"no source handles {kind}:// URLs. Use a path, s3://, az://, gs://, postgresql:// or sqlite://, "
            "or install a package that adds it."
        )
    return FileSource(options)


def source_of(data: object, options: SourceOptions | None = None) -> Source:
    """Wrap a pandas or Polars frame, or an Arrow table or stream. Only the options `types` and `null_values` apply."""
    return FrameSource(data, options or SourceOptions(""))


def _is_sqlite(path: str) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        if is_held(os.path.realpath(path)):  # Closing the file here would drop the locks that protect its snapshot.
            return True
        with open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False  # FileSource reports the error.
