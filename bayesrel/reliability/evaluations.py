"""Counts the points at which a margin is evaluated, on whichever thread or worker that happens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

from bayesrel.runtime import compute, progress


@dataclass
class Counter:
    points: int = 0


_counter: ContextVar[Counter | None] = ContextVar("evaluations", default=None)
_is_serial = ContextVar("is_serial", default=False)


@contextmanager
def counting() -> Iterator[Counter]:
    """Count the evaluations inside this block. An enclosing block does not see them."""
    token = _counter.set(counter := Counter())
    try:
        yield counter
    finally:
        _counter.reset(token)


@contextmanager
def serial(is_serial: bool = True) -> Iterator[None]:
    """Make `distribute` run its jobs on the calling thread, for a margin that is not thread-safe."""
    token = _is_serial.set(is_serial)
    try:
        yield
    finally:
        _is_serial.reset(token)


def add(points: int) -> None:
    if counter := _counter.get():
        counter.points += points


def distribute[T, R](
    work: Callable[[T], R], items: Iterable[T], label: str | None = None, *, local: bool = False
) -> list[R]:
    """Run jobs as `compute.distribute` does, or as `compute.parallel` if `local`, and add up their evaluations."""
    if _is_serial.get():
        return _in_turn(work, list(items), label)
    finished = list((compute.parallel if local else compute.distribute)(partial(_counted, work), items, label))
    add(sum(points for _, points in finished))
    return [result for result, _ in finished]


def _in_turn[T, R](work: Callable[[T], R], jobs: list[T], label: str | None) -> list[R]:
    results = []
    with progress.task(label, len(jobs)) as report:
        for job in jobs:
            results.append(work(job))
            report(len(results))
    return results


def _counted[T, R](work: Callable[[T], R], job: T) -> tuple[R, int]:
    with counting() as counter:
        return work(job), counter.points
