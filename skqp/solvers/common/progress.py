"""The lines that ``verbose`` prints."""

import math
import time


class Progress:
    """Times a solver and, if `verbose`, prints how far its `measure` is from the `target`.

    Level 1 prints at most two lines a second; higher levels print every report.
    """

    def __init__(self, label: str, measure: str, target: float, verbose: int) -> None:
        self._label = label
        self._measure = measure
        self._target = target
        self._verbose = verbose
        self._started = time.perf_counter()
        self._printed = -math.inf

    @property
    def elapsed(self) -> float:
        """Seconds since the solver began."""
        return time.perf_counter() - self._started

    def report(self, iteration: int, value: float, *, final: bool = False) -> None:
        """Print the measure's present value if a line is due. A `final` line always is."""
        if not self._verbose:
            return
        elapsed = self.elapsed
        if final or self._verbose > 1 or elapsed - self._printed >= 0.5:
            self._printed = elapsed
            print(
                f"[{self._label}] iteration {iteration}: {self._measure} {value:.3e}, "
                f"target {self._target:.1e}, {elapsed:.2f} s\n",
                end="",  # one write, so that lines from several threads do not mix
                flush=True,
            )
