"""`relfw.importance`: each input's share in the failure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from relfw.api.result import Result
from relfw.derivatives.importance import has_shares, shares_of
from relfw.results.record import Shares
from relfw.support.errors import InputError
from relfw.support.options import checked
from relfw.views.summary import Displayed, Summary, importance_summary


@dataclass(frozen=True, eq=False, repr=False)
class Importance(Displayed, Mapping[str, float]):
    """A mapping of input name to share, the largest first. The shares add up to one."""

    _shares: Mapping[str, float]
    regions: list[Mapping[str, float]]
    """The shares within each of the result's regions."""

    def __getitem__(self, name: str) -> float:
        return self._shares[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shares)

    def __len__(self) -> int:
        return len(self._shares)

    def to_dict(self) -> dict[str, Any]:
        """The keys that `relfw run --json --sensitivity` adds for the shares."""
        return {"importance": dict(self), "importance_by_region": list(map(dict, self.regions))}

    def summary(self) -> Summary:
        return importance_summary(Shares(self._shares, self.regions))


def importance(result: Result, *, corrected: bool = True) -> Importance:
    """Each input's share in the failure, overall and in each region. It takes no model run.

    Args:
        corrected: take away the 1/d that an input gets by its scatter alone. If false, the shares
            are Vořechovský's own: the mean of u_i² / |u|² over the failures in standard space.
    """
    if not isinstance(result, Result):
        raise InputError(f"importance takes a relfw.Result, not {type(result).__name__}.")
    corrected = checked("corrected", corrected, bool)
    if not has_shares(result):
        raise InputError("No failure was found, so no input has a share in it; see the warnings.")
    shares = shares_of(result, corrected)
    return Importance(shares.overall, list(shares.regions))
