"""Wall-clock time and peak memory of a call."""

import gc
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
