"""Progress of long work, with time left. Silent until the command line turns it on."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn, TimeElapsedColumn

_LOG_EVERY_S = 15.0
_console = Console(stderr=True, quiet=True, highlight=False, markup=False, soft_wrap=True)
_busy = False


def show(on: bool = True) -> None:
    """Send progress and notes to standard error."""
    _console.quiet = not on


def shown() -> bool:
    return not _console.quiet


def note(message: str) -> None:
    """Tell the user something, above any bar."""
    _console.print(message)


@contextmanager
def track(description: str, total: float, done: int = 0) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar. A log file gets a line now and then; inner bars stay hidden."""
    global _busy
    if _console.quiet or _busy:
        yield lambda amount: None
        return
    _busy = True
    try:
        if _console.is_terminal:
            columns: list[str | ProgressColumn] = [
                *Progress.get_default_columns(),
                "left",
                MofNCompleteColumn(),
                TimeElapsedColumn(),
            ]
            with Progress(*columns, console=_console, redirect_stdout=False) as bar:
                task = bar.add_task(description.replace("[", r"\["), total=total, completed=done)
                yield lambda amount: bar.advance(task, amount)
        else:
            yield _log_lines(description, total, done)
    finally:
        _busy = False


def _log_lines(description: str, total: float, before: float) -> Callable[[float], None]:
    started = printed = time.monotonic()
    done = before

    def advance(amount: float) -> None:
        nonlocal done, printed
        done += amount
        now = time.monotonic()
        if now - printed >= _LOG_EVERY_S and done > before:
            printed = now
            left = timedelta(seconds=round((now - started) * max(total - done, 0) / (done - before)))
            note(f"{description}: {done:,.0f} of {total:,.0f}, {left} left")

    return advance
