"""Checks that a location has all of the dataset's files, unaltered and in order, and no others.

Strictly increasing links are distinct. If each also decrypts to one of the batch's record numbers, and there are as
many as the batch has records, then the fragment links each record exactly once.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from posixpath import dirname

from vsplit.crypto.batch_names import is_own_batch
from vsplit.dataset.dataset import Dataset
from vsplit.engine.damage import DAMAGE_ADVICE
from vsplit.format import layout
from vsplit.format.manifest import Manifest
from vsplit.format.pointer import Pointer
from vsplit.format.stamp import STAMP_BYTES
from vsplit.verbs.verify.inventory import ExpectedPart, FoundFile, Inventory

Fault = tuple[str, str]  # A fault is a problem's kind and its message.

REPAIR = "If no run is under way, `vsplit repair` or the next run that commits will mend this."


def check_location(
    found: Inventory,
    name: str,
    manifest: Manifest | None,
    current: Mapping[str, Pointer],
    expected: Mapping[str, ExpectedPart],
    *,
    stamped: bool = False,
) -> Iterator[Fault]:
    """Check one location. `current` lists each table's parts, by the manifest or else by its own pointers.

    A `stamped` location may have a stamp even if it has no parts yet.
    """
    url, stamp_key = found.store.url_of, layout.stamp_key(name)
    for table, path in found.paths.items():
        key, is_due = layout.pointer_key(path), table in current
        if found.pointers.get(table) != current.get(table) or (not is_due and key in found.inside):
            yield "pointer", f"{url(key)} is missing, altered or out of date. {REPAIR}"
        elif not is_due and not manifest and any(layout.batch_of(each, [path]) for each in found.inside):
            yield "pointer", f"{url(key)} is missing, so no file here is current. {REPAIR}"
    if stamp_key in found.inside and not current and not stamped:
        yield "leftover", f"{url(stamp_key)} is from an earlier plan. {REPAIR}"
    elif stamp_key in found.inside and found.inside[stamp_key].size != STAMP_BYTES:
        yield "foreign_file", f"{url(stamp_key)} is not a stamp: vsplit did not write it."
    keys = [key for pointer in current.values() for key in pointer.keys]
    yield from _others(found, {*keys, *map(layout.pointer_key, found.paths.values()), stamp_key}, manifest)
    yield from _missing(found, keys)
    yield from _order(found)
    for pointer in current.values():
        yield from _check_parts(found, pointer, expected)


def _check_parts(found: Inventory, current: Pointer, expected: Mapping[str, ExpectedPart]) -> Iterator[Fault]:
    url, keys = found.store.url_of, current.keys
    files = [found.inside[key] for key in keys if key in found.inside]
    for file in files:
        if fault := _digest(file, expected, url(file.key)):
            yield fault
        elif file.damaged or not file.is_parquet:
            yield "damaged_file", f"{url(file.key)} cannot be read as Parquet."
        elif not _is_laid_out_as(file, current):
            yield "foreign_file", f"{url(file.key)} is not laid out like this fragment: vsplit did not write it."
        if not file.own_links:
            yield "links", f"{url(file.key)} has links that belong to no record of its batch."
    if len(files) == len(keys) and (rows := sum(file.rows for file in files)) != current.rows:
        yield "row_count", f"the files under {url(current.path)} hold {rows:,} rows, and should hold {current.rows:,}."


def _is_laid_out_as(file: FoundFile, current: Pointer) -> bool:
    has_columns = tuple(file.columns) == current.columns_of(file.key)
    return file.like_a_part and has_columns and file.has_links == current.has_links(file.key)


def check_vault(found: Inventory, dataset: Dataset, expected: Mapping[str, ExpectedPart]) -> Iterator[Fault]:
    own = {key for key in found.inside if layout.manifest_number(key) is not None}
    probe, faulty = layout.probe_key(dataset.name), dataset.vault.damaged_files(dataset.head)
    yield from _others(found, own.union(expected, [probe] * (probe not in faulty)), dataset.manifest)
    for key in (key for key in faulty if key != probe):
        yield "manifest", f"{found.store.url_of(key)} is missing or damaged. {REPAIR}"
    yield from _missing(found, list(expected))
    for key in expected.keys() & found.inside.keys():
        if fault := _digest(found.inside[key], expected, found.store.url_of(key)):
            yield fault


def check_agreement(inventories: Mapping[str, Inventory], table: str) -> Iterator[Fault]:
    """Check that the locations agree on a table's batches and row counts. This is for when there is no manifest."""

    def rows_by_batch(found: Inventory, pointer: Pointer) -> Counter[str | None]:
        rows = Counter[str | None]()
        for key in pointer.keys:
            rows[layout.batch_of(key)] += found.inside[key].rows if key in found.inside else 0
        return rows

    counts = {
        name: (rows_by_batch(found, pointer), pointer.rows_without_files)
        for name, found in inventories.items()
        if (pointer := found.pointers.get(table))
    }
    for first, second in pairwise(counts):
        # A fragment that came with a new column has no files for earlier batches.
        (one, one_lacks), (other, other_lacks) = counts[first], counts[second]
        only = [sum(rows for batch, rows in a.items() if batch not in b) for a, b in ((one, other), (other, one))]
        differs = any(one[batch] != other[batch] for batch in one.keys() & other.keys())
        if differs or only[0] - only[1] != other_lacks - one_lacks or only[0] > other_lacks or only[1] > one_lacks:
            batches = f"batches of {table}" if table else "batches"
            yield "row_count", f"{first} and {second} do not hold the same {batches} with the same numbers of rows."


def _others(found: Inventory, known: set[str], manifest: Manifest | None) -> Iterator[Fault]:
    current = {batch.name for batch in manifest.batches} if manifest else set()
    for key in sorted(found.inside.keys() - known):
        batch, url = layout.batch_of(key, found.paths.values()), found.store.url_of(key)
        if batch and manifest and batch not in current and is_own_batch(manifest.table_id, batch):
            yield "leftover", f"{url} is from an earlier or unfinished run. {REPAIR}"
        else:
            doubt = ", or a run that did has not finished" if batch and not manifest else ""
            yield "foreign_file", f"{url} is not part of the table: vsplit did not write it there{doubt}."
    for key in found.unfinished:
        yield "leftover", f"the writing of {found.store.url_of(key)} has not finished. {REPAIR}"


def _missing(found: Inventory, keys: list[str]) -> Iterator[Fault]:
    return (
        ("missing_file", f"{found.store.url_of(key)} is missing. {DAMAGE_ADVICE}")
        for key in keys
        if key not in found.inside
    )


def _digest(file: FoundFile, expected: Mapping[str, ExpectedPart], url: str) -> Fault | None:
    if file.key in expected and file.sha256 != expected[file.key].file.sha256:
        return "digest", f"{url} does not match its digest: it was altered, damaged or replaced. {DAMAGE_ADVICE}"
    return None


def _order(found: Inventory) -> Iterator[Fault]:
    parts = [key for key in found.inside if layout.batch_of(key, found.paths.values())]
    for _, keys in groupby(sorted(parts, key=lambda key: (dirname(key), len(key), key)), dirname):
        last = b""
        for file in (found.inside[key] for key in keys):
            if not file.in_order or (file.ends and file.ends[0] <= last):
                url = found.store.url_of(file.key)
                yield "order", f"the rows of {url} are out of link order, so their order may give something away."
            last = file.ends[1] if file.ends else last
