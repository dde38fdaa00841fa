"""Finds the cells that no copy has, and says which they are."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from vsplit.config.renaming import Renames
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.fallback import Patch
from vsplit.engine.masks import Flags, RowMask
from vsplit.results import Loss
from vsplit.verbs.repair.survey import StoredBatch, Survey, answering, check_still_current
from vsplit.wording import counted
from vsplit_connectors.warnings import warn

MOST_RANGES = 100_000
_RANGES_SHOWN, _LOSSES_SHOWN = 8, 20


@dataclass(frozen=True)
class LostCells:
    stored: StoredBatch
    masks: dict[str, RowMask]  # It has each column that lacks a row, by the name in the batch's files.

    @cached_property
    def names(self) -> dict[str, str]:
        """The name that each column of the batch has in its part of the table."""
        return dict(zip(self.stored.schema.names, self.stored.part.schema.names, strict=False))

    @cached_property
    def dropped(self) -> RowMask:
        """The rows that cannot stay: they have lost a column of their primary key, or all columns."""
        config, none = self.stored.table.config, RowMask(self.stored.record.rows)
        key = {c for name in config.primary_key for c in Renames(config.renamed).match(name, self.names.values())}
        kept = (self.masks.get(column, none).inverted() for column in self.names)
        keyless = (mask for column, mask in self.masks.items() if self.names[column] in key)
        return reduce(RowMask.union, keyless, reduce(RowMask.union, kept).inverted())

    def covers(self, column: str, start: int, gaps: Flags) -> bool:
        return column in self.masks and bool(self.masks[column].flags(start, len(gaps))[gaps].all())

    def described(self) -> Iterator[Loss]:
        if self.dropped.count:
            yield self._loss(list(self.masks), self.dropped, whole_rows=True)
        alike = defaultdict[bytes, list[str]](list)
        rest = {column: mask.inverted().union(self.dropped).inverted() for column, mask in self.masks.items()}
        for column in (column for column, mask in rest.items() if mask.count):
            alike[rest[column].to_record().bits].append(column)
        yield from (self._loss(columns, rest[columns[0]], whole_rows=False) for columns in alike.values())

    def _loss(self, columns: Sequence[str], mask: RowMask, *, whole_rows: bool) -> Loss:
        table, record, ranges, first = self.stored.table, self.stored.record, [], 1
        for batch in table.contents.batches:
            if batch.name == record.name:
                ranges = _ranges(mask.without(RowMask.removed_from(batch)), first)
            first += batch.live_rows
        names = table.all_qualified(self.names[column] for column in self.names if column in columns)
        listed, is_all = ranges[:MOST_RANGES], len(ranges) <= MOST_RANGES
        return Loss(table.name, record.name, record.id, names, mask.count, listed, is_all, whole_rows)


def find(dataset: Dataset, batches: Sequence[StoredBatch], budget: Budget) -> list[LostCells]:
    lost = [found for batch in batches if (found := _lost_in(batch, budget)).masks]
    check_still_current(dataset)
    return lost


def explained(lost: Sequence[Loss], survey: Survey, mended: int) -> str:
    done = f"{counted(mended, 'batch')} came back from the source, but" if mended else "Nothing was changed, because"
    more = [f"  and {len(lost) - _LOSSES_SHOWN:,} more"] * (len(lost) > _LOSSES_SHOWN)
    return "\n".join(
        [
            f"{done} no copy has these cells:",
            *(f"  {sentence(loss)}" for loss in lost[:_LOSSES_SHOWN]),
            *more,
            *survey.remarks,
            "Restore the files from a backup or an old version, or give a batch's source with --source and --batch. "
            "`--dry-run --json` lists every file and row. If they are gone for good, --give-up drops those cells.",
        ]
    )


def sentence(loss: Loss) -> str:
    ranges = ", ".join(f"{a}-{b}" if a < b else f"{a}" for a, b in loss.row_numbers[:_RANGES_SHOWN])
    going = loss.rows - sum(last - first + 1 for first, last in loss.row_numbers) if loss.all_listed else 0
    parts = [ranges, "…" * (len(loss.row_numbers) > _RANGES_SHOWN), f"{going:,} whose removal is waiting" * bool(going)]
    where = f" ({', '.join(filter(None, parts))})" if any(parts) else ""
    batch = repr(loss.batch_id) if loss.batch_id else loss.batch
    whole = ", which cannot stay without them" * loss.whole_rows
    return f"{', '.join(loss.columns)} in {counted(loss.rows, 'row')}{where} of the batch {batch}{whole}"


def warn_of_other_places(dataset: Dataset, later: Sequence[str]) -> None:
    """Name the places that `repair` cannot read, and that may have the cells which count as lost."""
    for store, error in dataset.fallback.down.items():
        warn(
            "former_location",
            f"{store.url} has left the config and cannot be read, so its files count as lost. If it is only down, or "
            f"needs a secret, put it back under `locations` before you give anything up. The cause: {error}",
        )
    if later:
        warn(
            "older_vault",
            "Batches that were written after the backup may have the lost cells, and this repair deletes them. "
            "Copy the locations' files before you give anything up.",
        )


def warn_of_partly_filled(batches: int) -> None:
    if batches:
        warn(
            "source",
            f"The source has some lost cells of {counted(batches, 'batch')}, but cannot be matched to the rows that "
            "are listed as lost. Its cells are stored only if you give it again together with --give-up.",
        )


def warn_of_giving_up(lost: Sequence[LostCells]) -> None:
    for each in lost:
        stored = each.stored
        kept = [column for column, mask in each.masks.items() if mask.without(each.dropped).count]
        if secret := [each.names[c] for c in kept if c in stored.part.folders(stored.record).vault.columns]:
            warn(
                "gave_up",
                f"Some rows have null for {', '.join(stored.table.all_qualified(secret))} from now on, so `erase` "
                "cannot find them by those columns. Their other cells stay.",
            )
        if (
            stored.table.config.hold_back
            and any(stored.record.fragments)
            and 0 < each.dropped.count < each.dropped.rows
        ):
            warn("arrival", "The locations see which rows go. Those came together, so they may be of a few days.")


def _lost_in(batch: StoredBatch, budget: Budget) -> LostCells:
    fallback, name, masks = batch.table.dataset.fallback, batch.record.name, dict[str, RowMask]()

    def note(column: str, start: int, gaps: Flags) -> bool:
        masks.setdefault(column, RowMask(batch.record.rows)).add(start + np.flatnonzero(gaps))
        return True

    if doubtful := [column for column in batch.schema.names if column not in batch.intact]:
        patch = fallback.patches.get(name, Patch())
        fallback.patches[name] = replace(patch, gives_up=note)
        with answering(batch.table.dataset):
            for _ in batch.read(doubtful, budget):
                pass
        fallback.patches[name] = patch
    return LostCells(batch, masks)


def _ranges(mask: RowMask, first: int) -> list[list[int]]:
    """Return the set's runs, with the mask's first row as number `first`. Stop once there are too many."""
    edges, last = list[int](), False
    for flags in mask.pieces():
        edges += (first + np.flatnonzero(np.diff(flags, prepend=last))).tolist()
        first, last = first + len(flags), bool(flags[-1])
        if len(edges) > 2 * (MOST_RANGES + 1):
            break
    return [[start, end - 1] for start, end in zip(edges[::2], [*edges[1::2], first], strict=False)]
