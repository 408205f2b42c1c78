"""Copies of results."""

from copy import deepcopy
from typing import Any, ClassVar, Self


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
