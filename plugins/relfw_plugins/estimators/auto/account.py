"""Tells the user which strategy gave the answer, why others did not, and where the calls went."""

from dataclasses import replace

from relfw.plugin import Estimate, Evaluator
from relfw_plugins.estimators.auto.strategy import Strategy


class Account:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._calls = {"learning": evaluator.spent, "probing": 0, "trials": 0, "estimate": 0}
        self._set_aside: list[dict[str, str]] = []

    def learnt(self, probe_calls: int = 0) -> None:
        """The calls since the last entry went to finding the regions and their borders."""
        self._calls["probing"] += probe_calls
        self._calls["learning"] += self._unentered

    def set_aside(self, strategy: Strategy, reason: str) -> None:
        self._calls["trials"] += self._unentered
        if reason not in (tried["reason"] for tried in self._set_aside):
            self._set_aside.append({"strategy": strategy.name, "reason": reason})

    def closed(self, found: Estimate, strategy: str, counted: int | None = None) -> Estimate:
        """`counted` calls make up the estimate; by default, all since the last entry."""
        self._calls["estimate"] = min(counted or self._unentered, self._unentered)
        self._calls["trials"] += self._unentered
        diagnostics = {"strategy": strategy, "set_aside": self._set_aside, "calls": self._calls}
        return replace(found, diagnostics=diagnostics)

    @property
    def _unentered(self) -> int:
        return self._evaluator.spent - sum(self._calls.values())
