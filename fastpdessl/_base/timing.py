"""Time the stages of a job for its report."""

from time import perf_counter


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = perf_counter()

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to ``stage``."""
        last = self._last
        self._last = perf_counter()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + self._last - last
