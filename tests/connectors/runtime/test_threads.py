import threading
import weakref

import pytest

from vsplit_connectors.runtime.threads import ahead, in_parallel


def test_results_are_in_order_even_if_a_later_item_finishes_first():
    second_done = threading.Event()

    def work(number):
        if number == 0:
            assert second_done.wait(60)
        second_done.set()
        return number * 10

    assert list(in_parallel(work, range(5), workers=2)) == [0, 10, 20, 30, 40]


def test_no_more_items_are_taken_than_there_are_workers():
    items = iter(range(100))
    results = in_parallel(str, items, workers=3)
    assert next(results) == "0"
    assert next(items) == 3
    results.close()


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        list(in_parallel(lambda number: 1 / number, [2, 1, 0, 1, 2], workers=2))
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(("count", "workers", "here"), [(1, 3, True), (3, 1, True), (2, 3, False)])
def test_threads_start_only_if_items_can_run_side_by_side(count, workers, here):
    threads = in_parallel(lambda _: threading.current_thread(), iter(range(count)), workers)
    assert [thread is threading.current_thread() for thread in threads] == [here] * count


def test_without_peeking_the_first_item_runs_while_the_second_is_made():
    started = threading.Event()

    def items():
        yield 0
        assert started.wait(60)
        yield 1

    assert len(list(in_parallel(lambda _: started.set(), items(), 2, peek=False))) == 2


def test_the_first_items_are_freed_before_the_last_is_done():
    results = in_parallel(weakref.ref, (threading.Event() for _ in range(20)), 2)
    early = [next(results) for _ in range(10)]
    assert early[0]() is early[1]() is None
    results.close()


def test_ahead_yields_every_item_including_false_ones():
    assert list(ahead(iter([0, None, "", 1]))) == [0, None, "", 1]
