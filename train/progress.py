"""Progress bars, on standard error so that they never mix with results."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a function that moves the bar on by one, or to the count it is given."""
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console = Console(stderr=True)
    # Rich would send what the user prints to our console, and two threads could leave it so.
    streams: dict[str, Any] = {
        "redirect_stdout": False,
        "redirect_stderr": threading.current_thread() is threading.main_thread(),
    }
    with Progress(
        *columns, console=console, disable=not shown, refresh_per_second=2, **streams
    ) as bar:
        task = bar.add_task(escape(label), total=total)

        def advance(done: int | None = None) -> None:
            bar.update(task, completed=done, advance=1 if done is None else None)

        yield advance
