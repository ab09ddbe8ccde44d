"""The tables in which the cache keeps one model's values and derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from relfw.cache.fingerprint import fingerprint
from relfw.cache.table import Table, table_name
from relfw.evaluation.session import Session

Kind = Literal["values", "gradients", "parameter gradients"]


@dataclass(frozen=True)
class ModelTables:
    """Opens each table when it is first wanted, since opening one reads it."""

    session: Session
    digest: str
    gradient_digest: str
    version: str | None
    parameters: Mapping[str, float]
    inputs: Sequence[str]
    outputs: Sequence[str]
    variables: Sequence[str]
    """What the table of gradients holds derivatives by."""
    _opened: dict[Kind, Table] = field(default_factory=dict)

    def by_member(self) -> "ModelTables":
        """The tables of the derivatives of one member of a system, whose number is an input."""
        digest, inputs = fingerprint([self.gradient_digest, "member"]), [*self.inputs, "g member"]
        return replace(self, gradient_digest=digest, inputs=inputs, outputs=["g"], _opened={})

    def __getitem__(self, kind: Kind) -> Table:
        if kind not in self._opened:
            digest, columns = self.digest, list(self.outputs)
            if kind != "values":
                by = self.variables if kind == "gradients" else self.parameters
                digest, columns = self.gradient_digest, [f"d{y}/d{x}" for y in columns for x in by]
            if kind == "parameter gradients":
                digest = fingerprint([digest, columns])
            description = {
                "model": table_name(self.digest),
                "kind": kind,
                "version": self.version,
                "parameters": self.parameters,
                "inputs": self.inputs,
                "outputs": columns,
            }
            self._opened[kind] = self.session.table(table_name(digest), description)
        return self._opened[kind]
