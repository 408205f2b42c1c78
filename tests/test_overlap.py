import threading

import pytest

from fastpdessl._base.overlap import write_behind


@pytest.mark.parametrize("workers", [1, 2])
def test_writing_behind_keeps_the_order_and_the_thread_limit(workers):
    written = []
    write_behind(lambda item: written.append((item, threading.current_thread())), range(50), workers)
    assert [item for item, _ in written] == list(range(50))
    assert {thread is threading.current_thread() for _, thread in written} == {workers == 1}


@pytest.mark.parametrize("failing", [0, 4])
def test_a_failed_write_is_raised_and_is_the_last(failing):
    tried = []

    def write(item):
        tried.append(item)
        if item == failing:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"):
        write_behind(write, range(5), 2)
    assert tried[-1] == failing
