import threading

import pytest

from gtcalib_factors.workers import Workers


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stream_is_read_by_the_caller_and_only_a_little_ahead(threads):
    readers = []

    def items():
        for item in range(50):
            readers.append(threading.current_thread())
            yield item

    for index, result in enumerate(Workers(threads).stream(lambda item: -item, items())):
        assert result == -index and len(readers) <= index + 2 * threads + 1
    assert readers == [threading.current_thread()] * 50


@pytest.mark.parametrize("threads", [1, 3])
def test_an_item_of_a_stream_may_wait_for_the_one_before(threads):
    done = [threading.Event() for _ in range(50)]

    def work(item):
        in_time = item == 0 or done[item - 1].wait(30)
        done[item].set()
        return in_time

    assert all(Workers(threads).stream(work, range(50)))


def test_a_failed_stream_raises_in_turn_and_leaves_no_thread_running():
    threads = set()

    def work(item):
        threads.add(threading.current_thread())
        return 1 / (item - 5)

    results = Workers(3).stream(work, range(50))
    assert [next(results) for _ in range(5)] == [1 / k for k in range(-5, 0)]
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert not any(thread.is_alive() for thread in threads)
