"""Runs work on several threads. This is faster for kernels and codecs, which release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import islice, pairwise
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 2  # Items in progress for each thread. Results that wait for their turn take memory.


def thread_count(limit: int | None) -> int:
    """Return `limit`, or else the number of cores that this process may use."""
    if limit is not None:
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _shared_pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers)


class Workers:
    """Maps a function over items on `limit` threads, and yields the results in order."""

    def __init__(self, limit: int | None) -> None:
        self._threads = thread_count(limit)

    def share(self, work: Callable[[slice], None], count: int, least: int) -> None:
        """Split `count` items into at most one slice for each thread, and call `work` on each.

        If there are several slices, each has at least `least` items.
        """
        parts = max(min(self._threads, count // least), 1)
        cuts = pairwise(part * count // parts for part in range(parts + 1))
        list(self.map(work, [slice(*ends) for ends in cuts]))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Map over items that are in memory. The calling thread is one of the workers.

        All instances share the other threads. The caller takes over any item that none of them has
        started, so it never waits for queued work, and a nested `map` cannot deadlock.
        """
        if self._threads < 2 or len(items) < 2:
            return map(function, items)
        return self._in_order(_shared_pool(self._threads - 1), function, items, caller_works=True)

    def stream(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Map over items that the calling thread reads meanwhile, as from a file.

        Reading may wait for a disk, so the caller is not one of the workers. Items start in order,
        so the work on one may wait for the work on an earlier one. Once the iterator has failed or
        is closed, none of its work is still running.
        """
        with ThreadPoolExecutor(self._threads) as pool:
            yield from self._in_order(pool, function, items, caller_works=False)

    def _in_order(
        self,
        pool: ThreadPoolExecutor,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        caller_works: bool,
    ) -> Iterator[Result]:
        remaining, queue = iter(items), deque[tuple[Item, Future[Result]]]()
        # A caller that reads refills the queue only slowly, so it keeps one item in reserve.
        ahead = _AHEAD * self._threads + (not caller_works)
        while True:
            for item in islice(remaining, ahead - len(queue)):
                queue.append((item, pool.submit(function, item)))
            if not queue:
                return
            for place in range(len(queue) if caller_works else 0):
                if queue[0][1].done():
                    break
                if queue[place][1].cancel():
                    item = queue[place][0]
                    queue[place] = item, Future()
                    queue[place][1].set_result(function(item))
            yield queue.popleft()[1].result()


if hasattr(os, "register_at_fork"):  # A forked child has none of the pool's threads.
    os.register_at_fork(after_in_child=_shared_pool.cache_clear)
