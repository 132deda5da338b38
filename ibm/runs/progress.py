"""Show how far a long run has come, on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

BAR_AFTER = 1.0  # Seconds.
LINE_AFTER = 5.0


@contextmanager
def reporter(bar_wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. Without a bar it logs a line, ever more seldom."""
    if bar_wanted is None:
        bar_wanted = sys.stderr.isatty() or "ipykernel" in sys.modules
    started, bar, next_line = time.monotonic(), None, LINE_AFTER

    def report(share: float) -> None:
        nonlocal bar, next_line
        elapsed = time.monotonic() - started
        if bar_wanted and bar is None and elapsed > BAR_AFTER:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            bar.add_task("Simulating", total=1)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=share)
        elif elapsed > next_line:
            logging.getLogger("spacerace").info("%.1f%% done after %.0f s", 100 * share, elapsed)
            next_line = elapsed + min(elapsed, 600)

    with ExitStack() as stack:
        yield report
