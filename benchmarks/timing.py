"""Timing contenders side by side, on a machine whose speed drifts."""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Work = Callable[[], int]  # does a burst of work, and says how much


def side_by_side(*contenders: Work, rounds: int = 15) -> tuple[list[float], list[float]]:
    """Each one's median rate, and the median over rounds of the first one's rate over its own."""
    for work in contenders:
        work()
    samples = []
    for _ in range(rounds):
        samples.append([])
        for work in contenders:
            started = time.perf_counter()
            samples[-1].append(work() / (time.perf_counter() - started))
    columns = range(len(contenders))
    rates = [statistics.median(sample[column] for sample in samples) for column in columns]
    return rates, [statistics.median(sample[0] / sample[column] for sample in samples) for column in columns]


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
