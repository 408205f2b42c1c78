"""Run jobs on several threads. Each releases the interpreter's lock for most of its time."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


def started(job: Callable[[], T]) -> Future[T]:
    """On a new thread. An executor would refuse to start one once the main thread has returned."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run).start()
    return future


def overlapped(function: Callable[[S], T], items: Iterable[S], workers: int) -> Iterator[T]:
    """``map``, with up to ``workers`` calls under way while the caller uses the results."""
    if workers < 2:
        yield from map(function, items)
        return
    running: deque[Future[T]] = deque()
    try:
        for item in items:
            running.append(started(partial(function, item)))
            if len(running) >= workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait(running)


def write_behind(write: Callable[[S], object], items: Iterable[S], workers: int) -> None:
    """Write the items in order. With two ``workers`` or more, each is written while this thread makes the next."""
    writing = None
    try:
        for item in items:
            if writing:
                writing.result()
            if workers < 2:
                write(item)
            else:
                writing = started(partial(write, item))
    finally:
        if writing:
            writing.result()
