"""`vsplit verify` checks the stored bytes. It trusts neither the plan nor the code that wrote them.

inventory   lists and inspects the files at a location
files       checks that those files are the whole table, unaltered and in order
rules       checks their columns against the policy
compare     checks that the table equals its source
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing

from vsplit import progress
from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.load import Sources, require
from vsplit.config.source import source_for
from vsplit.dataset import exposure, vouching
from vsplit.dataset.locations import configured_locations
from vsplit.dataset.neighbours import neighbours_at
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import IntegrityError, KeyAccessError, UsageError, verb
from vsplit.format.layout import part_key, stamp_key
from vsplit.format.pointer import Pointer
from vsplit.results import Problem, VerifyResult
from vsplit.table.table import Table
from vsplit.verbs.verify import files
from vsplit.verbs.verify.compare import compare
from vsplit.verbs.verify.inventory import ExpectedPart, Inventory, take_inventory, warn_of_uninspected
from vsplit.verbs.verify.rules import Holdings, PolicyCheck


@verb
def verify(
    config: ConfigLike,
    *,
    no_key: bool = False,
    against_source: bool = False,
    data: object = None,
    source: Sources | None = None,
    memory: str | int = DEFAULT_MEMORY,
) -> VerifyResult:
    """Inspect the files at the locations. Problems are returned, not raised, so test the result's `ok`.

    `data` or `source` gives the table to compare with, instead of the config's source.
    """
    config, budget = load_config(config, source=source), Budget.parse(memory)
    require(config, "table", "locations")
    against_source = against_source or data is not None or source is not None
    if against_source and no_key:
        raise UsageError("--against-source needs the key to put rows together. Leave out --no-key.")
    table, problems = None, list[Problem]()
    if against_source or (config.vault and config.key and not no_key):
        table, problems = _open(config)
    found, count = _check_with_key(table, budget) if table else _check_without_key(config, budget)
    problems += found
    compared = against_source and not problems
    if table and compared:
        with closing(LocalInput(source_for(config, data), budget.halved())) as rows, table.dataset.reading():
            problems += compare(table, rows)
    if table and problems and table.dataset.was_changed():
        raise table.dataset.overtaken()
    return VerifyResult(not problems, problems, count, with_key=table is not None, against_source=compared)


def _open(config: Config) -> tuple[Table | None, list[Problem]]:
    """Open the table. A lost or damaged manifest is returned as a problem, so that the locations are still checked."""
    try:
        table = Table.open(config)
    except IntegrityError as error:
        return None, [Problem("manifest", None, str(error))]
    except KeyAccessError as error:
        raise KeyAccessError(f"{error} With --no-key, verify checks the policy alone.") from None
    if not table.exists:
        message = f"{table.dataset.vault.store.url} has no manifest of the table {table.name!r}."
        return None, [Problem("manifest", None, message)]
    return table, []


def _check_without_key(config: Config, budget: Budget) -> tuple[list[Problem], int]:
    name = str(config.table)
    with progress.step("Inspecting") as advance:
        inventories = {
            location.name: take_inventory(location.store, name, {}, budget.workers, advance)
            for location in configured_locations(config).values()
        }
    pointers = {location: found.pointer for location, found in inventories.items()}
    problems = list(_check_rules(config, inventories, pointers, None))
    # Before the first publication, the locations have only their stamps.
    is_waiting = bool(config.hold_back) and not any(pointers.values()) and any(f.inside for f in inventories.values())
    for location, found in inventories.items():
        problems += _at(location, files.check_location(found, name, None, found.pointer, {}, stamped=is_waiting))
    problems += _at(None, files.check_agreement(inventories))
    if not problems and not any(pointers.values()) and not is_waiting:
        problems.append(Problem("missing_file", None, f"no location holds the table {name!r}."))
    return problems, _count(inventories)


def _check_with_key(table: Table, budget: Budget) -> tuple[list[Problem], int]:
    contents, manifest, name = table.published.contents, table.dataset.manifest, table.name
    holders = table.dataset.locate(contents.fragments)
    locations = {**table.dataset.locations, **{location.name: location for location in holders}}
    pointers: dict[str, Pointer | None] = dict.fromkeys(locations)
    pointers |= {
        location.name: Pointer.of(name, manifest, index, table.key)
        for index, location in enumerate(holders)
        if contents.batches
    }
    expected: dict[str | None, dict[str, ExpectedPart]] = {location: {} for location in (*locations, None)}
    for batch in table.waiting.contents.batches if table.waiting else ():
        expected[None] |= {
            part_key(name, batch.name, part.part): ExpectedPart(part, batch, None) for part in batch.vault
        }
    for batch in contents.batches:
        folders = table.published.folders(batch)
        for folder, parts in zip((*folders.fragments, folders.vault), (*batch.fragments, batch.vault), strict=True):
            link_key = None if folder.location is None else folder.cipher_key
            for part in parts:
                expected[folder.location][part_key(name, batch.name, part.part)] = ExpectedPart(part, batch, link_key)
    with progress.step("Inspecting", contents.rows * len(holders)) as advance:
        inventories = {
            location.name: take_inventory(location.store, name, expected[location.name], budget.workers, advance)
            for location in locations.values()
        }
        vault = take_inventory(table.dataset.vault.store, name, expected[None], budget.workers, advance, strays=False)
    problems = [*_check_stamps(table, inventories), *_check_rules(table.config, inventories, pointers, table)]
    for location, found in inventories.items():
        stamped = any(holder.name == location for holder in holders)
        faults = files.check_location(found, name, manifest, pointers[location], expected[location], stamped=stamped)
        problems += _at(location, faults)
    problems += _at(None, files.check_vault(vault, name, manifest, expected[None]))
    return problems, _count(inventories) + len(expected[None])


def _check_stamps(table: Table, inventories: Mapping[str, Inventory]) -> Iterator[Problem]:
    key, in_use = stamp_key(table.name), table.dataset.locations_in_use
    stamped = [location for location in in_use if key in inventories[location.name].inside]
    for location in in_use:
        try:
            testimony = vouching.examine(table.dataset, location)
            vouching.refuse_later_batches(table.dataset, testimony)
        except vouching.Contradiction as contradiction:
            yield Problem("manifest", location.name, str(contradiction))
            continue
        # A table that release 1.0 stored has no stamps until its next commit.
        if testimony.stamp_is_unreadable or (stamped and location not in stamped):
            message = f"{location.store.url_of(key)} is missing, altered or out of date. {files.REPAIR}"
            yield Problem("stamp", location.name, message)


def _check_rules(
    config: Config, inventories: Mapping[str, Inventory], pointers: Mapping[str, Pointer | None], table: Table | None
) -> Iterator[Problem]:
    holdings = {name: Holdings.of(found, pointers[name]) for name, found in inventories.items()}
    stored = sorted(set().union(*(held.fragment for held in holdings.values())))
    rules = PolicyCheck(config, table.published.contents.source_columns if table else None, stored)
    # Skip the past of emptied locations: it cannot be fixed, and would fail every later check.
    sent = {name: pointer.sent_before for name, pointer in pointers.items() if pointer}
    locations, recorded = configured_locations(config), exposure.sent_by_location(table.dataset) if table else {}
    sent |= {name: recorded[name] for name in sent.keys() & recorded.keys()}
    for name, held in holdings.items():
        warn_of_uninspected(name, inventories[name])
        seen: Sequence[str] = sent.get(name, ())
        if table and name in sent and name in locations:
            seen = exposure.seen_by(table.dataset, name, locations[name].address)
        yield from _at(name, rules.check_location(name, held, seen))
        if name in sent and name in locations:
            yield from _at(name, rules.check_neighbours(name, held, seen, neighbours_at(config, locations[name])))
    gone = None
    if table:  # A column that is waiting is at no location yet.
        gone = [*table.contents.gone, *(table.contents.source_columns if table.waiting else ())]
    yield from rules.check_table(holdings, sent, gone)


def _at(location: str | None, faults: Iterator[files.Fault]) -> list[Problem]:
    return [Problem(kind, location, message) for kind, message in faults]


def _count(inventories: Mapping[str, Inventory]) -> int:
    return sum(file.is_parquet for found in inventories.values() for file in (*found.inside.values(), *found.strays))
