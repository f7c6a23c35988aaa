"""The number of points at which a margin is evaluated, on whichever thread or worker that happens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

from bayesrel.runtime import compute


@dataclass
class Count:
    points: int = 0


_current: ContextVar[Count | None] = ContextVar("evaluations", default=None)


@contextmanager
def counting() -> Iterator[Count]:
    token = _current.set(count := Count())
    try:
        yield count
    finally:
        _current.reset(token)


def add(points: int) -> None:
    if count := _current.get():
        count.points += points


def spread[T, R](
    work: Callable[[T], R], items: Iterable[T], label: str | None = None, *, local: bool = False
) -> list[R]:
    """As `compute.spread`, or if `local` as `compute.parallel`. Each job brings its own count back."""
    done = list((compute.parallel if local else compute.spread)(partial(_counted, work), items, label))
    add(sum(points for _, points in done))
    return [result for result, _ in done]


def _counted[T, R](work: Callable[[T], R], job: T) -> tuple[R, int]:
    with counting() as count:
        return work(job), count.points
