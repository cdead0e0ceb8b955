"""Threads for kernels, which release the GIL."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 2  # Items for each thread.


def thread_count(limit: int | None) -> int:
    """`limit`, or else the number of cores that this process may use."""
    if limit is not None:
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers)


class Workers:
    """An ordered `map`, in which the caller's thread does its share.

    The helpers are shared. A caller does by itself what none has begun, so it never waits for work
    that is queued, as a nested `map` otherwise could.
    """

    def __init__(self, limit: int | None) -> None:
        self._threads = thread_count(limit)
        self._pool = _pool(self._threads - 1) if self._threads > 1 else None

    def share(self, work: Callable[[slice], None], count: int, least: int) -> None:
        """Call `work` on each part of `count` items. Unless there is one, each has the `least`."""
        parts = max(min(self._threads, count // least), 1)
        cuts = pairwise(part * count // parts for part in range(parts + 1))
        list(self.map(work, [slice(*ends) for ends in cuts]))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self._pool is None or len(items) < 2:
            yield from map(function, items)
            return
        futures: dict[int, Future[Result]] = {}
        own: dict[int, Result] = {}
        begun = 0
        for index in range(len(items)):
            # Results that wait for their turn take memory, so the helpers run only so far ahead.
            while begun < min(index + _AHEAD * self._threads, len(items)):
                futures[begun], begun = self._pool.submit(function, items[begun]), begun + 1
            for later in range(index, begun):
                if futures[index].done():
                    break
                if later not in own and futures[later].cancel():
                    own[later] = function(items[later])
            future = futures.pop(index)
            yield own.pop(index) if index in own else future.result()


if hasattr(os, "register_at_fork"):  # A fork leaves the threads behind.
    os.register_at_fork(after_in_child=_pool.cache_clear)
