"""`vsplit repair` writes each damaged batch anew, from whatever still has its cells.

survey       finds the files that are missing or damaged
losses       finds the cells that no copy has
source       takes those from the batch's source, with `alignment` to tell which rows the batch has
mending      plans and commits the rewriting
older_vault  goes on from a vault that was restored from a backup
"""

from contextlib import ExitStack

from vsplit.config import ConfigLike, load_config
from vsplit.config.load import Sources
from vsplit.config.source import data_by_table
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.fallback import Fallback
from vsplit.errors import IntegrityError, verb
from vsplit.results import RepairResult
from vsplit.table import report
from vsplit.table.references import warn_of_orphans
from vsplit.table.table import stored_tables
from vsplit.verbs.repair import losses, older_vault
from vsplit.verbs.repair.mending import Mending
from vsplit.verbs.repair.source import fill_from_sources
from vsplit.verbs.repair.survey import check_has_table, check_locations, take_survey


@verb
def repair(
    config: ConfigLike,
    *,
    dry_run: bool = False,
    source: Sources | None = None,
    data: object = None,
    batch: str | None = None,
    give_up: bool = False,
    accept_older_vault: bool = False,
    memory: str | int = DEFAULT_MEMORY,
) -> RepairResult:
    """Rebuild what is missing or damaged: from other copies or, if `source`, `data` or `batch` is given, the source.

    If cells stay lost, raise `IntegrityError`, unless `give_up` accepts that. A dry run returns them in `lost`.
    """
    config, budget = load_config(config, source=source), Budget.parse(memory)
    has_source = source is not None or data is not None or batch is not None
    frames = data_by_table(config, (), data, source) if has_source else {}
    dataset = Dataset(config, Fallback(is_quiet=True))
    check_has_table(dataset)
    later = older_vault.accept(dataset) if accept_older_vault else []
    if not accept_older_vault:
        check_locations(dataset)
    with ExitStack() as stack, dataset.reading():
        survey = take_survey(dataset, budget)
        lost = losses.find(dataset, survey.batches, budget)
        if filled := fill_from_sources(lost, frames, batch, budget, stack):
            lost = losses.find(dataset, [each.stored for each in lost], budget)
        if lost:
            losses.warn_of_other_places(dataset, later)
        described, is_whole = [loss for each in lost for loss in each.described()], give_up or not lost
        # A batch that the source makes whole is kept even so, since the others need sources of their own.
        unmended = set() if give_up else {each.stored.record.name for each in lost}
        mended = [name for name in filled if name not in unmended]
        losses.warn_of_partly_filled(len(filled) - len(mended))
        mending = Mending.of(dataset, survey, lost, budget, give_up=give_up) if is_whole or mended else None
        if mending and not dry_run:
            mending.commit()
    if not is_whole and not dry_run:
        raise IntegrityError(losses.explained(described, survey, len(mended)))
    if give_up:
        losses.warn_of_giving_up(lost)
    if accept_older_vault:
        older_vault.warn_of_price(dataset, later)
    if not dry_run and any(each.dropped.count for each in lost):
        warn_of_orphans(dataset, budget)
    return RepairResult(
        table=dataset.name,
        dry_run=dry_run,
        ok=is_whole,
        damaged=survey.files,
        lost=described,
        batches_rewritten=mending.batches if mending else 0,
        from_source=mended,
        fragments=mending.fragments if mending else report.stored_fragments(stored_tables(dataset).values()),
        returned_keys=older_vault.returned_keys(dataset) if accept_older_vault else [],
        later_batches=later,
    )
