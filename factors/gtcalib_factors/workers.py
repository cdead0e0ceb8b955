"""Threads for kernels, which release the GIL."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(limit: int | None) -> int:
    """`limit`, or else the number of cores that this process may use."""
    if limit is not None:
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """An ordered `map`, in which the caller's thread does its share."""

    def __init__(self, limit: int | None) -> None:
        helpers = thread_count(limit) - 1
        self._pool = ThreadPoolExecutor(helpers) if helpers else None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self._pool is None:
            yield from map(function, items)
            return
        futures = [self._pool.submit(function, item) for item in items]
        own: dict[int, Result] = {}
        for index, future in enumerate(futures):
            for later in range(index, len(items)):
                if future.done():
                    break
                if later not in own and futures[later].cancel():
                    own[later] = function(items[later])
            yield own.pop(index) if index in own else future.result()
