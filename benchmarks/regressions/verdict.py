"""How much to measure a case, and whether it has become worse."""

from statistics import median
from typing import NamedTuple

from asv.commands.compare import _is_result_better
from asv_runner.statistics import compute_stats


class Margin(NamedTuple):
    factor: float
    """A figure has changed if it grew or shrank by more than this."""
    floor: float = 0.0
    """Figures below this are all equally good."""


MARGINS = {
    "seconds": Margin(1.25),
    "bytes": Margin(1.25),
    "times as long as on one thread each": Margin(1.25, 1.0),
    "Newton steps": Margin(1.1),
    "rms": Margin(1.1),
    "max": Margin(1.1, 1e-6),  # That is the tightest default tolerance of any solver.
    "share": Margin(1.1, 0.01),
    "exponent": Margin(1.25, 0.9),  # Removing a fixed cost raises an exponent towards 1, and is no regression.
}
"""By the benchmark's unit. In every unit, less is better."""

_ROUNDS_AGAIN = 3  # Of a figure that has one sample a round. An odd number has a median that was measured.


class Verdict(NamedTuple):
    change: str
    """One of "worse", "better", "same", and "noise" for a case that differed only at first."""
    before: float
    after: float


def _is_timed(benchmark):
    return benchmark["type"] == "time"


def compare(benchmark, before, after):
    """asv's comparison of two lists of samples. For times, it includes a Mann-Whitney test."""
    factor, floor = MARGINS[benchmark["unit"]]
    old, new = (max(median(samples), floor) for samples in (before, after))
    old_stats, new_stats = ((compute_stats(s, 1)[1], s) if _is_timed(benchmark) else None for s in (before, after))
    if _is_result_better(old, new, old_stats, new_stats, factor):
        change = "worse"
    else:
        change = "better" if _is_result_better(new, old, new_stats, old_stats, factor) else "same"
    return Verdict(change, median(before), median(after))


def _interleaved(base, head, rounds, enough=lambda before, after: False):
    """The sides take turns to go first, so that a drift in the machine's speed falls on both."""
    before, after = [], []
    for number in range(rounds):
        for measure, samples in [(base, before), (head, after)][:: -1 if number % 2 else 1]:
            samples += measure()
        if number and enough(before, after):
            break
    return before, after


def judge(benchmark, base, head):
    """``base`` and ``head`` each measure one round. A case has changed only if two separate trials agree."""

    def far_from_failing(before, after):
        return median(after) < median(before) * MARGINS["seconds"].factor ** 0.5

    timed = _is_timed(benchmark)
    first = compare(benchmark, *_interleaved(base, head, benchmark["rounds"] if timed else 1, far_from_failing))
    if first.change == "same":
        return first
    second = compare(benchmark, *_interleaved(base, head, benchmark["rounds"] if timed else _ROUNDS_AGAIN))
    return second if second.change == first.change else second._replace(change="noise")
