"""What Ctrl-C does during a stretch of work. Only the main thread hears it."""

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
    """As `KeyboardInterrupt`, for work that must clean up after itself."""
    return _handled_by(signal.default_int_handler)


@contextmanager
def interrupts_deferred(in_children: bool = False) -> Iterator[None]:
    """Until the block has ended. Processes that it starts may be made deaf to them for good."""
    heard = []
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT] * in_children)
    try:
        with _handled_by(lambda *_: heard.append(True)):
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    if heard:
        signal.raise_signal(signal.SIGINT)
