"""Notices a wait that goes on for many runs without getting closer to its end."""

from collections.abc import Mapping

from vsplit.format.manifest import Progress
from vsplit.table.table import Table

PATIENCE = 20
FIRST_PATIENCE = 3  # The locations have nothing of a table that was never published, so that is told sooner.

RUNS = ("run", "append", "merge")


def progress_of(table: Table, shares: Mapping[str, float], *, published: bool) -> dict[str, Progress]:
    """Note how close each condition has come. `table` is from before the commit, and `shares` from after it.

    If a part was `published`, the groups that it has changed begin anew.
    """
    earlier, history, progress = table.waiting.progress if table.waiting else {}, table.dataset.manifest.history, {}
    for name, share in shares.items():
        old = earlier.get(name)
        if not old or share > old.share or (published and share < old.share):
            old = Progress(share=share, after=history[-1].id if history else "")
        progress[name] = old
    return progress


def stalled(table: Table) -> list[str]:
    """Return a warning if some condition is no closer than it was many runs ago."""
    if not (hold_back := table.config.hold_back):
        return []
    history = table.dataset.manifest.history
    positions = {event.id: index for index, event in enumerate(history)}
    # The commit that follows `after` is the one that made the progress.
    firsts = [positions.get(each.after, -1) + 2 for each in table.waiting.progress.values()] if table.waiting else []
    waits = [sum(event.operation in RUNS for event in history[first:]) for first in firsts] or [0]
    is_small = not table.is_published and table.contents.rows < hold_back.rows
    if (runs := max(waits)) < PATIENCE and not (is_small and min(waits) >= FIRST_PATIENCE):
        return []
    keyless = table.waiting and table.waiting.replaces and table.is_published and not table.config.primary_key
    return [
        f"Some changes have waited for {runs:,} runs without getting closer to `hold_back`, and may never meet it. "
        + ("With a `primary_key`, new rows would not wait for the others. " if keyless else "")
        + f"`{publish_command(table)}` sends them now, though their time may then give a value away."
    ]


def publish_command(table: Table) -> str:
    return f"vsplit publish --table {table.key}" if table.key else "vsplit publish"
