"""Tells a folder of different tables from the parts of one, and finds the files of each table."""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from vsplit.errors import UsageError
from vsplit.verbs.init.headless import names_by_position
from vsplit.verbs.init.member import Member, without_extension
from vsplit.verbs.init.options import Options, source_options
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import SourceOptions
from vsplit_connectors.sources.files.formats import format_by_name, identified, pieces_of
from vsplit_connectors.sources.files.listing import SourceFile, find_files
from vsplit_connectors.sources.files.piece import TextPiece
from vsplit_connectors.sources.files.source import tables_among
from vsplit_connectors.sources.notes import ignore, quoted_names
from vsplit_connectors.stores import StoreOptions
from vsplit_connectors.warnings import warn

_MONTHS = "january|february|march|april|may|june|july|august|september|october|november|december"
_MONTH = rf"(?<=[_ -])(?i:{_MONTHS}|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec)(?![a-zA-Z])"
# The parts of a table differ in a partition, a UUID, a number or a month.
_VARYING = re.compile(rf"(=[^/]*(?=/)|(?<![a-zA-Z])[\da-f]{{8}}-[\da-f-]{{27}}|\d+|{_MONTH})")
_NOTES = re.compile(r"(?i)(?:^|/)(?:readme|licen[cs]e|copying|changelog|(?:sha|md)\d+sums?)(?:\.txt)?$")


@dataclass(frozen=True)
class _File:
    key: str
    columns: frozenset[str] = frozenset()  # There are none if the file cannot be read.
    has_header: bool = False  # The files of one table must then agree in their columns.
    is_headless: bool = False

    @property
    def is_prose(self) -> bool:
        """The first line of such a file is no header, and must not get into the config."""
        return self.key.lower().endswith(".txt") and len(self.columns) == 1

    @property
    def series(self) -> str:
        """A glob for the paths that differ from this one only in numbers, months and partitions."""
        parts = _VARYING.split(self.key)
        marks = ("=*" if part[0] == "=" else "[0-9]*" if part.isdigit() else "?*" for part in parts[1::2])
        return "".join(glob.escape(fixed) + mark for fixed, mark in zip(parts[::2], [*marks, ""], strict=True))


def tables_in_folder(url: str, options: Options) -> list[Member]:
    """Return the different tables in a folder or a glob. There are none if its files are the parts of one table."""
    notes: list[str] = []  # Reading the folder as one table repeats these.
    reading = source_options("", options)
    listed, is_folder = find_files(url, reading.store, notes.append)
    kept = [file for file in (tables_among(listed, ignore) if is_folder else listed) if not _NOTES.search(file.key)]
    examined = (_examined(file, reading) for file in kept)
    if len(kept) < 2 or _are_parts(files := [file for file in examined if not file.is_prose]):
        return []
    keys = {file.key for file in files}
    if others := sorted(file.label for file in listed if file.key not in keys):
        notes.append(f"files that do not look like tables are left out: {quoted_names(others)}.")
    for note in notes:
        warn("source", note)
    texts = [f.key for f in listed if f.key not in keys and (_NOTES.search(f.key) or f in kept)]
    base, members = kept[0].folder.url.rstrip("/"), list[Member]()
    folders, series = defaultdict[str, list[_File]](list), defaultdict[str, list[_File]](list)
    for file in files:
        top, is_inside, _ = file.key.partition("/")
        folders[top if is_inside and is_folder and "=" not in top else ""].append(file)
    for top, own in folders.items():
        has_notes = any(key.startswith(f"{top}/") for key in texts)
        if top and _are_parts(own) and not has_notes and (len(own) > 1 or not _has_own_name(own[0])):
            members.append(Member(f"{base}/{top}", top))
        else:
            for file in own:
                series[file.series].append(file)
    members += (member for own in series.values() for member in _members(base, own, reading.store))
    return [replace(member, options=options) for member in members]


def _members(base: str, files: Sequence[_File], store: StoreOptions) -> list[Member]:
    """Make one table of a series of files if a glob matches just those, and otherwise a table of each."""
    first = files[0]
    is_partitioned = "=" in first.key.rpartition("/")[0]
    if (len(files) > 1 or is_partitioned) and _are_parts(files):
        matched, _ = find_files(url := f"{base}/{first.series}", store, ignore)
        if len(matched) == len(files):
            return [_member(url, re.sub(r"[^/]*=[^/]*/", "", first.key), numbered=True)]
    if is_partitioned:  # The path of a single file would put a partition's value into the config.
        raise UsageError(
            "the folders named column=value hold files with different columns. Give each table a folder of its own."
        )
    return [_member(f"{base}/{file.key}", file.key) for file in files]


def _member(url: str, key: str, *, numbered: bool = False) -> Member:
    folder, _, name = (_VARYING.sub("", key) if numbered else key).rpartition("/")
    title = without_extension(name)
    return Member(url, title, folder) if _has_own_name(_File(key)) or not folder else Member(url, folder)


def _has_own_name(file: _File) -> bool:
    """Return whether the file is named after its table, and not as tools name the files in a table's folder."""
    name = file.key.rpartition("/")[2]
    return bool(format_by_name(name)) and not re.match(r"(?i)(?:part|data|export|chunk|file)?(?:[\W_]*\d|\.)", name)


def _examined(file: SourceFile, options: SourceOptions) -> _File:
    with suppress(SourceError):  # Reading the file's table reports this.
        inner, kind = identified(file, options)
        for piece in pieces_of([inner], kind, options, ignore)[:1]:
            stand_ins = names_by_position(piece)
            return _File(file.key, frozenset(stand_ins or piece.names), isinstance(piece, TextPiece), bool(stand_ins))
    return _File(file.key)


def _are_parts(files: Sequence[_File]) -> bool:
    readable = [file for file in files if file.columns]
    return all(_are_alike(readable[0], file) for file in readable[1:])


def _are_alike(one: _File, other: _File) -> bool:
    """Parts may gain or lose a few columns. Text files that do are refused later, with the reason."""
    shared, sizes = len(one.columns & other.columns), (len(one.columns), len(other.columns))
    if one.series != other.series:
        may_differ = not one.has_header and not other.has_header
        return one.columns == other.columns or (may_differ and 2 * shared > len(one.columns | other.columns))
    if one.is_headless or other.is_headless:
        return sizes[0] == sizes[1]
    return 2 * shared > min(sizes) or not (one.has_header or _has_own_name(one))
