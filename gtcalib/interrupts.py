"""Controls what Ctrl-C does within a block of code. Only the main thread receives it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def _handled_by(handler: Callable[..., object]) -> Iterator[None]:
    earlier = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(earlier):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)


def interrupts_raised() -> AbstractContextManager[None]:
    """Make Ctrl-C raise `KeyboardInterrupt` within the block, so that its clean-up code runs."""
    return _handled_by(signal.default_int_handler)


@contextmanager
def interrupts_deferred(in_children: bool = False) -> Iterator[None]:
    """Delay Ctrl-C until the block has ended.

    With `in_children`, processes that the block starts never receive Ctrl-C.
    """
    received = []
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT] * in_children)
    try:
        with _handled_by(lambda *_: received.append(True)):
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    if received:
        signal.raise_signal(signal.SIGINT)
