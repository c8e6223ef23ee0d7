"""Wall-clock time and peak memory of a call."""

import gc
import threading
import tracemalloc
import warnings
from time import perf_counter


def timed(call, budget=3.0, most=7):
    """The median time of ``most`` calls, or of ``budget`` seconds; and a result."""
    times = []
    while len(times) < most and sum(times) < budget:
        gc.collect()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = perf_counter()
            result = call()
            times.append(perf_counter() - start)
    return sorted(times)[(len(times) - 1) // 2], result


def peak_megabytes(call):
    """The most that numpy and Python held at once during a call, beyond the start."""
    gc.collect()
    tracemalloc.start()
    try:
        timed(call, most=1)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def process_growth(call):
    """How many megabytes the process grew by at most during a call; and its result.

    Unlike ``peak_megabytes`` this sees compiled code too, such as trees. It looks
    every 10 ms, and is fair only in a new process, which has no freed memory to reuse.
    """
    import psutil

    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = call()
    finally:
        done.set()
        watcher.join()
    return (max(*sizes, process.memory_info().rss) - sizes[0]) / 1e6, result
