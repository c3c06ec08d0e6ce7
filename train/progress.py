"""Progress bars, on standard error so that they never mix with results."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TimeElapsedColumn


@contextmanager
def progress_bar(label: str, total: int, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yield a function that moves the bar on by one, or to the count it is given."""
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, disable=not shown, refresh_per_second=2) as bar:
        task = bar.add_task(escape(label), total=total)

        def advance(done: int | None = None) -> None:
            bar.update(task, completed=done, advance=1 if done is None else None)

        yield advance
