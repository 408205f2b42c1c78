"""The pool that runs the parallel kernels."""

import threading
import time

import pytest

from fastpdessl._core import threads


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("on_caller", [True, False])
def test_a_failure_on_one_thread_stops_the_others_and_reaches_the_caller(error, on_caller):
    caller = threading.current_thread()
    taken = []

    def job(chunk):
        if (threading.current_thread() is caller) == on_caller:
            raise error
        taken.append(chunk)
        time.sleep(0.01)

    with threads.at_most(2):
        with pytest.raises(error):
            threads.run_chunks(job, 1000)
        assert threads.threads() == 2
    assert len(taken) < 900


@pytest.mark.parametrize("count", [1, 3])
def test_overlapping_keeps_the_order(count):
    written = []
    with threads.at_most(count):
        threads.write_behind(written.append, threads.overlapped(lambda item: -item, range(50)))
    assert written == [-item for item in range(50)]


@pytest.mark.parametrize("failing", [0, 4])
def test_a_failed_write_is_raised_and_is_the_last(failing):
    tried = []

    def write(item):
        tried.append(item)
        if item == failing:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"), threads.at_most(2):
        threads.write_behind(write, range(5))
    assert tried[-1] == failing
