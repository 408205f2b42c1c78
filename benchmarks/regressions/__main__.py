"""Compare HEAD with the commit BASE.

The status is 1 if HEAD is slower, larger or less right, 2 on misuse, and 3 if the machine was too noisy to tell.
"""

import argparse
import logging
import re
import sys
from functools import partial

from asv.config import Config
from asv.console import log
from asv.util import UserError, human_value

from .commits import Commit, Unmeasured, git
from .verdict import CAUGHT, judge

FAILING = ("worse", "failed")


def _outcome(case, base, head):
    """What became of the case, and the figures or the reason."""
    try:
        change, *figures = judge(case.benchmark, partial(base.measure, case), partial(head.measure, case))
    except Unmeasured:
        return _why_unmeasured(case, base, head)
    unit = case.benchmark["unit"]
    before, after = (human_value(x, unit) if unit in ("seconds", "bytes") else f"{x:.3g}" for x in figures)
    return change, f"{before} -> {after}" + (f" ({figures[1] / figures[0]:.2f}x)" if figures[0] > 0 else "")


def _why_unmeasured(case, base, head):
    """A case that no longer runs fails the comparison, since it would otherwise hide any regression."""
    reasons = []
    for commit in (base, head):
        try:
            commit.measure(case)
            reasons.append("")
        except Unmeasured as reason:
            reasons.append(str(reason))
    before, after = reasons
    if "skipped" in before and "skipped" in after:
        return "skipped", "it does not apply here"
    if before and not after:
        return "new", f"it does not run on the base: {before.splitlines()[-1]}"
    return "failed", after or "it runs only some of the time"


def main():
    parser = argparse.ArgumentParser("sh scripts/benchmark", description=__doc__)
    parser.add_argument("base", metavar="BASE", help="a commit, branch or tag")
    parser.add_argument("regex", metavar="REGEX", nargs="?", default="", help="selects cases by name and parameters")
    arguments = parser.parse_args()
    log.set_level(logging.ERROR)
    try:
        conf = Config.load("asv.conf.json")
        conf.branches = []  # If the suite fails to load, asv must not try it on other commits.
        base, head = Commit(conf, arguments.base), Commit(conf, "HEAD")
        if not (cases := list(head.cases(arguments.regex))):
            raise ValueError(f"no benchmark matches {arguments.regex!r}")
    except (ValueError, re.error, UserError) as error:
        parser.error(str(error))
    if git("status", "--porcelain", "fastpdessl"):
        print("fastpdessl/ has changes that are not committed, and they are not measured", file=sys.stderr)

    lines = []
    for number, case in enumerate(cases, 1):
        change, detail = _outcome(case, base, head)
        lines.append((change, f"{change:7} {case.name}: {detail}"))
        print(f"[{number}/{len(cases)}] {lines[-1][1]}", file=sys.stderr, flush=True)
    for change, line in sorted(lines):
        if change != "same":
            print(line)
    failures = sum(change in FAILING for change, _ in lines)
    print(f"{failures} of {len(cases)} cases are worse than in {arguments.base}")
    if unsure := sum(change == "inconclusive" for change, _ in lines):
        print(f"{unsure} were too noisy to rule out {CAUGHT} times the time; run those again on a quieter machine")
    return 1 if failures else 3 if unsure else 0


if __name__ == "__main__":
    sys.exit(main())
