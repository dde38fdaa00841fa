"""Reads one or many files as one table."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import pyarrow as pa

from vsplit_connectors.errors import SourceChanged, SourceError, StoreError
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.sources.base import Rows, Source, SourceOptions, refuse_other_options
from vsplit_connectors.sources.column_names import check_width
from vsplit_connectors.sources.csv.small_files import bundled
from vsplit_connectors.sources.files.formats import format_by_name, identified, pieces_of
from vsplit_connectors.sources.files.listing import SourceFile, SourceFolder, find_files, for_each
from vsplit_connectors.sources.files.piece import SURVEY_MEMORY, Piece, TextPiece
from vsplit_connectors.sources.inference.declared import declared_types
from vsplit_connectors.sources.inference.probes import Locate
from vsplit_connectors.sources.inference.rounding import Rounding
from vsplit_connectors.sources.inference.settle import settle
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Notes, Say, ignore, quoted_names


class FileSource(Source):
    """`read` surveys each piece, settles the types, and reads each piece. A cluster can run those steps itself."""

    def __init__(self, options: SourceOptions) -> None:
        self._options, self._notes = options, Notes()
        self._spool: Spool | None = None
        self._format = ""  # It is known once there are pieces.

    def columns(self) -> Sequence[str]:
        return self._columns

    def pieces(self) -> Sequence[Piece]:
        """Return the pieces in source order. They can be pickled, and a pickle holds any credentials in the options."""
        return self._pieces

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Raise `SourceChanged` after the block if a file has changed, come or gone since the files were listed.

        That error replaces the block's own, since a file that is being written also looks damaged.
        """
        before = self._revisions
        try:
            yield
        except StoreError:
            raise
        except Exception:
            self._compare(before)
            raise
        self._compare(before)

    def settle(self, surveys: Sequence[Survey], like: pa.Schema | None = None) -> pa.Schema:
        """Return the schema that `read` would, given the surveys of all pieces.

        If the surveys do not show how the batch fits `like`, or whether a declared float rounds, this reads the pieces
        again, in this process. A worker's warning would not reach the user.
        """
        schema = self._settle(self._pieces, surveys, like, SURVEY_MEMORY, None)
        batches = (batch for piece in self._pieces for batch in piece.expecting(schema).unconverted(SURVEY_MEMORY))
        Rounding(schema, self._options.types, surveys, self._notes.say).search(batches)
        return schema

    def _settle(
        self,
        surveyed: Sequence[Piece],
        surveys: Sequence[Survey],
        like: pa.Schema | None,
        memory: int,
        kept: Sequence[int] | None,
    ) -> pa.Schema:
        """`kept` says how many batches of each piece are in the spool."""
        pieces = [piece.expecting(like) if like else piece for piece in surveyed]
        surveys = [old if new is own else new.survey() for old, new, own in zip(surveys, pieces, surveyed, strict=True)]

        def look() -> Iterator[tuple[pa.RecordBatch, Locate]]:
            spooled = iter(self._spool or ())
            for number, piece in enumerate(pieces):
                batches = itertools.islice(spooled, kept[number]) if kept and isinstance(piece, TextPiece) else None
                yield from piece.look(memory, batches)

        delimiters = {dialect.delimiter for piece in self._pieces if (dialect := getattr(piece, "dialect", None))}
        options, notes = self._options, self._notes
        return settle(self._columns, surveys, options, like, notes, look, format=self._format, delimiters=delimiters)

    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        # Report a mistake in `types` before reading any rows.
        declared_types(self._options.types, self._columns, like.names if like else (), self._options.may_lack)
        spool = self._spool = Spool(memory // 2)
        pieces = bundled(self._pieces, memory)
        surveys, kept = list[Survey](), [0] * len(pieces)

        def keep(batch: pa.RecordBatch) -> None:
            spool.add(batch)
            kept[len(surveys)] += 1

        with self.unchanged():
            for piece in pieces:
                surveys.append(piece.survey(memory, keep))
            schema = self._settle(pieces, surveys, like, memory // 2, kept)

        def batches() -> Iterator[pa.RecordBatch]:
            spooled, rounding = spool.drain(), Rounding(schema, self._options.types, surveys, self._notes.say)
            with self.unchanged():
                for piece, count in zip(pieces, kept, strict=True):
                    own = itertools.islice(spooled, count) if isinstance(piece, TextPiece) else None
                    rows = piece.expecting(schema).unconverted(memory, own)
                    yield from piece.conformed(rounding.watched(rows), schema)
            self.close()

        return Rows(schema, batches())

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    @cached_property
    def _files(self) -> list[SourceFile]:
        return self._listed(self._notes.say)

    @cached_property
    def _revisions(self) -> dict[str, str | None]:
        return _revisions_of(self._files)

    def _listed(self, say: Say, known: SourceFolder | None = None) -> list[SourceFile]:
        files, whole_folder = find_files(self._options.url, self._options.store, say, known)
        return tables_among(files, say) if whole_folder else files

    def _compare(self, before: dict[str, str | None]) -> None:
        try:
            files = self._listed(ignore, self._files[0].folder)
        except SourceError:  # The files have gone.
            files = []
        now = _revisions_of(files)
        for file in (*self._files, *files):
            if before.get(file.key) != now.get(file.key):
                raise SourceChanged.at(file.label) from None

    @cached_property
    def _pieces(self) -> list[Piece]:
        with self.unchanged():
            return self._cut()

    def _cut(self) -> list[Piece]:
        files, kinds = zip(*for_each(lambda file: identified(file, self._options), self._files), strict=True)
        for file, kind in zip(files, kinds, strict=True):
            if kind != kinds[0]:
                raise SourceError(
                    f"{files[0].label} is {kinds[0]}, but {file.label} is {kind}. Choose with a glob such as *.csv."
                )
        refuse_other_options(self._options, kinds[0])
        self._format = kinds[0]
        return pieces_of(files, kinds[0], self._options, self._notes.say)

    @cached_property
    def _columns(self) -> list[str]:
        each = [[*piece.names, *piece.partitions] for piece in self._pieces]
        columns = list(dict.fromkeys(name for names in each for name in names))
        check_width(len(columns))
        if not columns:
            raise SourceError(f"{self._pieces[0].file.label} has no columns. Check the export that made it.")
        first = self._pieces[0]
        for piece, names in zip(self._pieces, each, strict=True):
            if isinstance(piece, TextPiece) and set(piece.names) != set(first.names):
                # The message omits the names, because in a file without a header they are cell values.
                raise SourceError(
                    f"{piece.file.label} has another header than {first.file.label}. "
                    "Give all files the same columns or, if they have no header, set `columns`."
                )
            if len(names) < len(columns):
                self._notes.say("some files lack columns that others have. Their rows get nulls there.")
        return columns


def _revisions_of(files: Sequence[SourceFile]) -> dict[str, str | None]:
    revisions = for_each(SourceFile.revision, files)
    return {file.key: revision for file, revision in zip(files, revisions, strict=True)}


def tables_among(files: list[SourceFile], say: Say) -> list[SourceFile]:
    """Leave out files that are not named like tables, such as README.md."""
    tables = [file for file in files if _is_named_like_a_table(file)]
    if tables and len(tables) < len(files):
        left_out = [file.label for file in files if not _is_named_like_a_table(file)]
        say(f"files that are not named like tables are left out: {quoted_names(left_out)}.")
    return tables or files


def _is_named_like_a_table(file: SourceFile) -> bool:
    """A name with no extension counts too, because Hive gives its files none, apart from one for compression."""
    name = re.sub(r"\.(?:gz|zst|bz2)$", "", file.key.rpartition("/")[2])
    return bool(format_by_name(name)) or "." not in name
