"""When fitting has to stop, or to pause and hand over what it has.

One shared fit may make many real fits. Between them it asks a :class:`Timer` whether
to postpone its other members. The finished ones are then scored and recorded, and the
rest are fitted as a family of their own, if there is still time.
"""

import math
from dataclasses import dataclass
from time import perf_counter, time

# A pause must follow this many times the work that it causes to be repeated.
WORK_PER_LOSS = 50


@dataclass(frozen=True)
class Clock:
    """Limits in seconds. Moments are those of ``time.time``, which workers share.

    Attributes
    ----------
    deadline : float
        The moment after which no fit starts.
    until : float
        Likewise, but a shared fit goes on to a point where a pause changes no result.
    interval : float
        How long a shared fit works before it pauses.
    span : float
        How long a worker's task lasts before it returns what it has.
    """

    deadline: float = math.inf
    until: float = math.inf
    interval: float = math.inf
    span: float = math.inf

    def has_stopped(self) -> bool:
        """Return whether it is too late to start a fit."""
        return time() >= min(self.deadline, self.until)


class Timer:
    """Times one shared fit.

    Attributes
    ----------
    has_forced : bool
        Whether the deadline cut the fit where that changes the other members' results.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._start, self.has_forced = clock, perf_counter(), False

    def should_pause(self, loss: float) -> bool:
        """Return whether to pause, if ``loss`` seconds of work would be repeated."""
        if loss == math.inf:
            self.has_forced |= time() >= self._clock.deadline
            return self.has_forced
        wait = max(self._clock.interval, WORK_PER_LOSS * loss)
        return self._clock.has_stopped() or perf_counter() - self._start >= wait
