import threading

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


def test_ahead_yields_every_item_including_false_ones():
    assert list(ahead(iter([0, None, "", 1]))) == [0, None, "", 1]
