"""Progress of long work: bars on a terminal, one line a step in a log, and nothing unless asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_display: ContextVar[Progress | None] = ContextVar("display", default=None)
_callers_display: ContextVar[Progress | None] = ContextVar("callers_display", default=None)


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Show the tasks that start inside this block."""
    if not enabled or _display.get() is not None:
        yield
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    display = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    token = _display.set(display)
    try:
        with display:
            yield
    finally:
        _display.reset(token)


def for_thread[T, R](work: Callable[[T], R]) -> Callable[[T], R]:
    """Wrap `work`, so that its notes show in the caller's display when it runs on another thread."""
    display = _display.get()

    def wrapped(job: T) -> R:
        token = _callers_display.set(display)
        try:
            return work(job)
        finally:
            _callers_display.reset(token)

    return wrapped


@contextmanager
def note(text: str) -> Iterator[None]:
    """Show what a step is doing just now, in a line under its bar or an indented line of the log."""
    display = _display.get() or _callers_display.get()
    if display is None:
        yield
        return
    if display.disable:
        display.console.print(f"  {text}", markup=False, highlight=False, soft_wrap=True)
    line = display.add_task(f"  {text}"[: max(display.console.width - 30, 20)], total=None)
    try:
        yield
    finally:
        display.remove_task(line)


@contextmanager
def task(label: str | None, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """One step of the work. Yields a function, safe on any thread, that takes the amount done so far."""
    display = _display.get()
    if display is None or label is None:
        yield lambda done: None
        return
    if display.disable and not display.tasks:
        display.console.print(f"{label} ...", markup=False, highlight=False)
    bar = display.add_task(label, total=total)
    try:
        yield lambda done: display.update(bar, completed=done) if bar in display.task_ids else None
    finally:
        display.remove_task(bar)
