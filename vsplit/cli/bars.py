"""Shows a progress bar once a step has run for half a second."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from vsplit.progress import Advance

_DELAY_SECONDS = 0.5


@contextmanager
def bar_for(label: str, rows: int | None) -> Iterator[Advance]:
    amount = "{task.percentage:3.0f}%" if rows else "{task.completed:,.0f} rows"
    columns = (TextColumn(label, markup=False), BarColumn(), TextColumn(amount), TimeElapsedColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, timer = bar.add_task(label, total=rows), threading.Timer(_DELAY_SECONDS, bar.start)
    timer.start()
    try:
        yield lambda done: bar.advance(task, done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
