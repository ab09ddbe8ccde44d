"""What a limit-state provider implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from relfw.formula import Formula
from relfw.inputs.layout import Layout
from relfw.model.gradient_reader import GradientReader
from relfw.support.arrays import Floats
from relfw.support.textfiles import path_in

Derivative = Callable[..., Any] | Mapping[str, Callable[..., Any]]
Output = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class ModelSpec:
    """What the user said of the model; a provider is built from it."""

    limit_state: Callable[..., Any] | str | Mapping[str, Any]
    """A mapping holds the limit states of a system, by name."""
    layout: Layout
    parameters: Mapping[str, float]
    gradient: Derivative | None = None
    parameter_gradient: Derivative | None = None
    vectorized: bool = True
    gradient_reader: GradientReader | None = None
    failure_states: frozenset[Hashable] | None = None
    """The study's failure states, from which a solver can tell that its label is text."""
    directory: Path = Path()
    """What relative paths start from."""
    name: str = "relfw"
    """The study's name, after which its cache and its runs directory are named."""

    def path(self, given: str) -> Path:
        """A path as the user wrote it, made absolute."""
        return path_in(self.directory, given)


class Provider(ABC):
    """Runs the model. Only the evaluator calls it, with (n, d) points in the inputs' units.

    An exception, or a NaN in the result, is a failed run and follows `on_error`. An InputError
    always stops the analysis. For a system, each method returns a dict by limit state, or one
    array. A limit state with m members has (n, m) values, and (n, m, d) derivatives.
    """

    vectorized: bool = True
    """If false, each call gets one point, as a (1, d) array."""
    has_gradient: bool = False
    has_parameter_gradient: bool = False
    boolean: bool = False
    """The model is known to give true or false, so a problem needs `failure_states`."""
    components: tuple[str, ...] | None = None
    """The names of a system's limit states, () for a lone one, or None if only a run can tell."""

    @abstractmethod
    def evaluate(self, x: Floats, parameters: Mapping[str, float]) -> Output:
        """The (n,) values of g, or labels; for a system, a dict of them by name."""

    def as_formulas(self) -> Sequence[Formula | None]:
        """For each limit state, the formula over the inputs and parameters that it is, if any."""
        return ()

    def fingerprint(self) -> object:
        """Whatever g depends on, parameters aside. The cache tells models apart by its digest."""
        return self

    def gradient_fingerprint(self) -> object:
        """What the two gradients depend on, beyond `fingerprint`."""
        return None

    def gradient(self, x: Floats, parameters: Mapping[str, float]) -> Output:
        """The (n, d) derivatives of g by the inputs. Called only if `has_gradient`."""
        raise NotImplementedError

    def parameter_gradient(self, x: Floats, parameters: Mapping[str, float]) -> Output:
        """The (n, p) derivatives by the parameters. Called only if `has_parameter_gradient`."""
        raise NotImplementedError
