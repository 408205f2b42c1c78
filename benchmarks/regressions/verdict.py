"""How much to measure a case, and whether it has become worse."""

from statistics import median
from typing import NamedTuple

import numpy as np
from asv.commands.compare import _is_result_better
from asv_runner.statistics import compute_stats


class Margin(NamedTuple):
    factor: float
    """A figure has changed if it grew or shrank by more than this."""
    floor: float = 0.0
    """Figures below this are all equally good."""


MARGINS = {
    "seconds": Margin(1.25),
    "bytes": Margin(1.25, 2**22),  # Stacks and the allocator's arenas move a resident size by a few megabytes.
    "times as long as on one thread each": Margin(1.25, 1.0),
    "Newton steps": Margin(1.1),
    "rms": Margin(1.1),
    "max": Margin(1.1, 1e-6),  # That is the tightest default tolerance of any solver.
    "share": Margin(1.1, 0.01),
    "exponent": Margin(1.25, 0.9),  # Removing a fixed cost raises an exponent towards 1, and is no regression.
}
"""By the benchmark's unit. In every unit, less is better."""

CAUGHT = 1.5
"""A time passes only if its samples rule out this slowdown."""
_TRIALS = 4
_ROUNDS_AGAIN = 3  # Of a figure that has one sample a round. An odd number has a median that was measured.


class Verdict(NamedTuple):
    change: str
    """One of "worse", "better", "same", "inconclusive", and "noise" for a case that differed only at first."""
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


def _interleaved(base, head, rounds, enough):
    """The sides take turns to go first, so that a drift in the machine's speed falls on both."""
    before, after = [], []
    for number in range(rounds):
        for measure, samples in [(base, before), (head, after)][:: -1 if number % 2 else 1]:
            samples += measure()
        if number and enough(before, after):
            break
    return before, after


def _rules_out_slowdown(before, after):
    """By four standard errors. The samples of one round share their disturbances, so the quartiles must agree."""
    old, new = np.log(before), np.log(after)
    error = np.sqrt(old.var() / max(len(old) - 1, 1) + new.var() / max(len(new) - 1, 1))
    return max(new.mean() - old.mean() + 4 * error, np.quantile(new, 0.75) - np.quantile(old, 0.25)) < np.log(CAUGHT)


def _clearly_same(before, after):
    margin = MARGINS["seconds"].factor ** 0.5
    return 1 / margin < median(after) / median(before) < margin and _rules_out_slowdown(before, after)


def judge(benchmark, base, head):
    """``base`` and ``head`` each measure one round. A case has changed only if two separate trials agree."""
    timed, changes = _is_timed(benchmark), []
    for trial in range(_TRIALS):
        rounds = benchmark["rounds"] if timed else _ROUNDS_AGAIN if trial else 1
        samples = _interleaved(base, head, rounds, _clearly_same if timed and not trial else lambda *_: False)
        verdict = compare(benchmark, *samples)
        if verdict.change == "same":
            if not timed or _rules_out_slowdown(*samples):
                return verdict._replace(change="noise" if changes else "same")
        elif verdict.change in changes:
            return verdict
        else:
            changes.append(verdict.change)
    return verdict._replace(change="inconclusive")
