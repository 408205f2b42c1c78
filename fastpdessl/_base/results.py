"""What all results have in common: a one-line repr, and copies that share their fit."""

from copy import deepcopy
from typing import Any, ClassVar, Self

from .types import Report


def summary(result: object, report: Report, *details: str) -> str:
    """What ran, on how many points and labels, and whether it converged."""
    ran = report["method"] + (f" at p={report['p']:g}" if report.get("p") else "")
    sizes = [f"{report[key]:,} {key}" for key in ("points", "labels") if key in report]
    ending = "converged" if report["converged"] else "not converged"
    return f"<{type(result).__name__}: {', '.join([ran, *sizes, *details, ending])}>"


class SharesItsFit:
    """A pickle leaves out what only ``suggest`` needs. A copy shares that with its original, as nothing changes it."""

    _SHARED: ClassVar[tuple[str, ...]]

    def __copy__(self) -> Self:
        vars(twin := object.__new__(type(self))).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(
            {name: deepcopy(value, memo) for name, value in vars(self).items() if name not in self._SHARED}
        )
        return twin
