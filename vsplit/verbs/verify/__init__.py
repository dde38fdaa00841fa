"""`vsplit verify` checks the stored bytes. It trusts neither the plan nor the code that wrote them.

inventory   lists and inspects the files at a location
files       checks that those files are the whole table, unaltered and in order
rules       checks their columns against the policy, as naming matches them
pseudonyms  checks that each together set that spans tables can be joined
shuffle     checks the order of rows whose links are implicit
compare     checks that the table equals its source
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace

from vsplit import progress
from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.load import Sources, require
from vsplit.config.names import all_qualified
from vsplit.config.policy import named_columns
from vsplit.config.source import data_by_table, source_for
from vsplit.dataset import exposure, vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import configured_locations
from vsplit.dataset.neighbours import neighbours_at
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.fallback import Fallback
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import IntegrityError, KeyAccessError, UsageError, about, verb
from vsplit.format.layout import stamp_key
from vsplit.format.pointer import Pointer
from vsplit.results import Problem, VerifyResult
from vsplit.table.holding import stored_parts
from vsplit.table.references import warn_of_orphans
from vsplit.table.report import labelled, warn_of_missing_spares
from vsplit.table.table import Table, listed_tables, stored_tables
from vsplit.verbs.verify import files
from vsplit.verbs.verify.compare import compare
from vsplit.verbs.verify.inventory import ExpectedPart, Inventory, take_inventory, warn_of_uninspected
from vsplit.verbs.verify.pseudonyms import check_pseudonyms
from vsplit.verbs.verify.rules import Holdings, PolicyCheck
from vsplit.verbs.verify.shuffle import check_shuffles, warn_of_implicit_links
from vsplit_connectors.sources import one_snapshot
from vsplit_connectors.warnings import warn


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

    `data` or `source` gives the table to compare with, instead of the config's source. For a dataset they are mappings
    by table, and only the tables that they name are compared.
    """
    config, budget = load_config(config, source=source), Budget.parse(memory)
    require(config, "table", "locations")
    against_source = against_source or data is not None or source is not None
    if against_source and no_key:
        raise UsageError("--against-source needs the key to put rows together. Leave out --no-key.")
    frames = data_by_table(config, (), data, None if data is not None and not config.tables else source)
    dataset, problems = None, list[Problem]()
    if against_source or (config.vault and config.key and not no_key):
        dataset, problems = _open(config)
    found, count = _check_with_key(dataset, budget) if dataset else _check_without_key(config, budget)
    problems += found
    if dataset and not problems:
        problems += check_shuffles(dataset, budget)
    compared = against_source and not problems
    if dataset and not problems:
        warn_of_orphans(dataset, budget)
    with one_snapshot():
        for key, frame in frames.items() if dataset and compared else ():
            assert dataset
            problems += _compare(Table(dataset, key), frame, budget)
    if dataset and problems and vouching.has_moved_on(dataset):
        raise dataset.overtaken()
    return VerifyResult(not problems, problems, count, with_key=dataset is not None, against_source=compared)


def _open(config: Config) -> tuple[Dataset | None, list[Problem]]:
    """Open the dataset. A lost or damaged manifest is returned as a problem, so the locations are still checked."""
    try:
        dataset = Dataset(config, Fallback(is_quiet=True))  # A file that cannot be read is a problem here.
    except IntegrityError as error:
        return None, [Problem("manifest", None, str(error))]
    except KeyAccessError as error:
        raise KeyAccessError(f"{error} With --no-key, verify checks the policy alone.") from None
    if not dataset.manifest.tables:
        message = f"{dataset.vault.store.url} has no manifest of the table {dataset.name!r}."
        return None, [Problem("manifest", None, message)]
    return dataset, []


def _compare(table: Table, frame: object, budget: Budget) -> list[Problem]:
    if not table.exists:
        return [Problem("source_mismatch", None, f"the table {table.name!r} has not been loaded.")]
    with (
        about(table.key),
        closing(LocalInput(source_for(table.config, frame), budget.halved())) as rows,
        table.dataset.reading(),
    ):
        problems = list(compare(table, rows))
    return [replace(each, message=labelled(table.key, [each.message])[0]) for each in problems]


def _check_without_key(config: Config, budget: Budget) -> tuple[list[Problem], int]:
    name, paths = str(config.name), None if config.tables else {"": str(config.name)}
    with progress.step("Inspecting") as advance:
        inventories = {
            location.name: take_inventory(location.store, name, paths, None, budget.workers, advance)
            for location in configured_locations(config).values()
        }
    pointers = {location: found.pointers for location, found in inventories.items()}
    problems = list(_check_rules(config, inventories, pointers, None))
    warn_of_implicit_links(pointers)
    published = {key for own in pointers.values() for key in own}
    # Before its tables are first published, a location has only its stamp.
    is_waiting = bool(config.hold_back) and not published.issuperset(config.tables or [""])
    is_waiting &= any(found.inside for found in inventories.values())
    for location, found in inventories.items():
        problems += _at(location, files.check_location(found, name, None, found.pointers, {}, stamped=is_waiting))
    for key in sorted(published):
        problems += _at(None, files.check_agreement(inventories, key))
    if not problems and not published and not is_waiting:
        problems.append(Problem("missing_file", None, f"no location holds the table {name!r}."))
    return problems, _count(inventories)


def _check_with_key(dataset: Dataset, budget: Budget) -> tuple[list[Problem], int]:
    manifest, name, paths, holders = dataset.manifest, dataset.name, dataset.paths, dataset.locations_in_use
    locations = {**dataset.locations, **{location.name: location for location in holders}}
    pointers = {
        at: {key: p for key, p in dataset.pointers_at(location, manifest).items() if manifest.tables[key].is_published}
        for at, location in locations.items()
    }
    expected: dict[str | None, dict[str, ExpectedPart]] = {location: {} for location in (*locations, None)}
    for table in stored_tables(dataset).values():
        for location, key, part in _expected_parts(table):
            expected[location][key] = part
    with progress.step("Inspecting", sum(p.rows for own in pointers.values() for p in own.values())) as advance:
        inventories = {
            at: take_inventory(location.store, name, paths, expected[at], budget.workers, advance)
            for at, location in locations.items()
        }
        vault = take_inventory(dataset.vault.store, name, paths, expected[None], budget.workers, advance, strays=False)
    problems = [*_check_stamps(dataset, inventories), *_check_rules(dataset.config, inventories, pointers, dataset)]
    # What an older vault takes for out of date or left over may be the only copy of newer rows.
    ahead = {problem.location for problem in problems if problem.kind == "manifest"}
    for location, found in inventories.items():
        stamped = any(holder.name == location for holder in holders)
        faults = files.check_location(found, name, manifest, pointers[location], expected[location], stamped=stamped)
        problems += (p for p in _at(location, faults) if location not in ahead or p.kind not in ("pointer", "leftover"))
    problems += check_pseudonyms(dataset) if dataset.config.tables else ()
    problems += _at(None, files.check_vault(vault, dataset, expected[None]))
    warn_of_missing_spares(dataset)
    return problems, _count(inventories) + len(expected[None])


def _expected_parts(table: Table) -> Iterator[tuple[str | None, str, ExpectedPart]]:
    """Yield each part of a table, with its location, which is None for the vault, and its key there."""
    for part in stored_parts(table):
        for batch in part.contents.batches:
            for copy in part.folders(batch).copies(batch):
                folder, link_key = copy.folder, None if copy.folder.is_vault else copy.folder.cipher_key
                yield from (
                    (folder.location, folder.store_key(p.part), ExpectedPart(p, batch, link_key)) for p in copy.parts
                )


def _check_stamps(dataset: Dataset, inventories: Mapping[str, Inventory]) -> Iterator[Problem]:
    key, in_use = stamp_key(dataset.name), dataset.locations_in_use
    stamped = [location for location in in_use if key in inventories[location.name].inside]
    for location in in_use:
        try:
            testimony = vouching.examine(dataset, location)
            vouching.refuse_later_batches(dataset, testimony)
        except vouching.Contradiction as contradiction:
            yield Problem("manifest", location.name, str(contradiction))
            continue
        # A table that release 1.0 stored has no stamps until its next commit.
        if testimony.stamp_is_unreadable or (stamped and location not in stamped):
            message = f"{location.store.url_of(key)} is missing, altered or out of date. {files.REPAIR}"
            yield Problem("stamp", location.name, message)


def _check_rules(
    config: Config,
    inventories: Mapping[str, Inventory],
    pointers: Mapping[str, Mapping[str, Pointer]],
    dataset: Dataset | None,
) -> Iterator[Problem]:
    holdings = {name: Holdings.of(found, pointers[name]) for name, found in inventories.items()}
    stored = sorted(set().union(*(held.fragment for held in holdings.values())))
    columns = {key: table.contents.source_columns for key, table in dataset.manifest.tables.items()} if dataset else {}
    rules = PolicyCheck(config, columns, stored)
    # Skip the past of emptied locations: it cannot be fixed, and would fail every later check.
    sent: dict[str, Sequence[str]] = {
        name: [column for key, pointer in own.items() for column in all_qualified(key, pointer.sent_before)]
        for name, own in pointers.items()
        if own
    }
    locations, recorded = configured_locations(config), exposure.sent_by_location(dataset) if dataset else {}
    sent |= {name: recorded[name] for name in sent.keys() & recorded.keys()}
    for name, held in holdings.items():
        warn_of_uninspected(name, inventories[name])
        seen = sent.get(name, ())
        if dataset and name in sent and name in locations:
            seen = exposure.seen_by(dataset, name, locations[name].address)
        yield from _at(name, rules.check_location(name, held, seen))
        if name in sent and name in locations:
            yield from _at(name, rules.check_neighbours(name, held, seen, neighbours_at(config, locations[name])))
    yield from rules.check_table(holdings, sent, list(_unpublished(dataset)) if dataset else None)


def _unpublished(dataset: Dataset) -> Iterator[str]:
    """Yield the columns that may rightly be at no location: the source has lost them, or they have yet to be sent."""
    for table in listed_tables(dataset).values():
        if not table.exists:
            warn("missing_table", f"The table {table.name!r} has not been loaded yet. `vsplit run` makes it.")
        if not table.is_published:
            yield from table.all_qualified(named_columns(table.config))
        if table.exists:
            yield from table.all_qualified(
                [*table.contents.gone, *(table.contents.source_columns if table.waiting else ())]
            )


def _at(location: str | None, faults: Iterator[files.Fault]) -> list[Problem]:
    return [Problem(kind, location, message) for kind, message in faults]


def _count(inventories: Mapping[str, Inventory]) -> int:
    return sum(file.is_parquet for found in inventories.values() for file in (*found.inside.values(), *found.strays))
