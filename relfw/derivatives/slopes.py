"""The derivatives of g, and of the inputs' log density, by the quantities asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relfw.derivatives.quantities import Quantity
from relfw.evaluation.evaluator import Evaluator
from relfw.inputs.density import density_slopes, normal_scores
from relfw.inputs.law import Space, Transform
from relfw.inputs.variation import spread_of
from relfw.model.outputs import ERROR_G
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, ModelError

# A step should change g by this share of its scale: far above a solver's rounding, yet linear.
_CHANGE = 0.05
# Steps of a design parameter, as shares of its size; and of an input, as one of its spread.
_FIRST_STEP, _LEAST_STEP, _MOST_STEP, _INPUT_STEP = 1e-4, 1e-9, 0.01, 0.02
_LAW_STEP = 1e-5  # for a velocity, which takes no run
_TRIAL_POINTS = 3


@dataclass(frozen=True)
class _Shifted:
    """A transform with something added to one input."""

    transform: Transform
    column: int
    shift: Callable[[Floats, Floats], Floats]

    def to_inputs(self, u: Floats) -> Floats:
        x = self.transform.to_inputs(u)
        x[:, self.column] += self.shift(u, x)
        return x

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        raise NotImplementedError("A shifted model gives values only.")


class Slopes:
    """Uses the model's own derivatives where it has them, and finite differences elsewhere."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._space = evaluator, evaluator.space
        self._parameters = list(evaluator.problem.parameters)
        self.uses_gradient = evaluator.provider.has_gradient and not evaluator.categorical
        """Whether the parameters of laws go through the model's gradient."""
        self._given = set(self._parameters if evaluator.has_parameter_gradient else ())
        self._steps: dict[str, float] = {}
        self._rates: dict[str, float] = {}
        self._moved: dict[tuple[str, float], Evaluator] = {}
        self._spaces: dict[tuple[str, float], Space] = {}

    def distrust_gradient(self) -> None:
        """Use differences in its place, and in that of what the same solver says of parameters."""
        self.uses_gradient = False
        if self._evaluator.is_external:
            self._given.clear()

    def is_given(self, quantity: Quantity) -> bool:
        return quantity.name in self._given if quantity.column is None else self.uses_gradient

    def cost(self, quantities: Sequence[Quantity]) -> int:
        """The calls that `of_g` takes for each point."""
        given = {q.column is None for q in quantities if self.is_given(q)}
        own = {
            q.name if q.column is None or q.changed else q.column
            for q in quantities
            if not self.is_given(q)
        }
        return len(given) + len(own)

    def prepare(self, quantity: Quantity, u: Floats, g: Floats, scale: float) -> None:
        """See on a few points whether the model gives this derivative, or what step suits it.

        `scale` is a change in g that would change Pf a good deal.
        """
        u, g = u[:_TRIAL_POINTS], g[:_TRIAL_POINTS]
        if quantity.column is not None or quantity.name in self._steps:
            return
        if self.is_given(quantity) and self._evaluator.is_external:
            row = self._evaluator.parameter_gradients(u[:1])[0]
            self._given &= {n for n, v in zip(self._parameters, row, strict=True) if np.isfinite(v)}
        step = _FIRST_STEP * quantity.unit
        if not self.is_given(quantity):
            changes = self._values(self.moved(quantity, step), u) - g
            if np.isnan(changes).all():
                raise ModelError(f"The model failed with {quantity.name} a little larger.")
            largest = float(changes[np.nanargmax(np.abs(changes))])
            self._rates[quantity.name] = largest / step
            growth = _CHANGE * scale / max(abs(largest), 1e-300)
            step = min(max(_FIRST_STEP * growth, _LEAST_STEP), _MOST_STEP) * quantity.unit
        self._steps[quantity.name] = float(f"{step:.0e}")

    def of_g(self, quantities: Sequence[Quantity], u: Floats, g: Floats) -> tuple[Floats, Floats]:
        """(n, k) derivatives at fixed evaluated points, NaN where a run failed; after `prepare`.

        Also the model's own gradient by the inputs, with no columns if it was not used.
        """
        found, evaluator = np.empty((len(u), len(quantities))), self._evaluator
        kinds = {q.column is None for q in quantities if self.is_given(q)}
        by_design = evaluator.parameter_gradients(u) if True in kinds else found[:, :0]
        gradients = evaluator.input_gradients(u) if False in kinds else found[:, :0]
        by_input = dict(enumerate(gradients.T))
        z, x = normal_scores(self._space, u), self._space.transform.to_inputs(u)
        for k, quantity in enumerate(quantities):
            if quantity.changed:
                found[:, k] = self._by_law(quantity, u, g, gradients)
            elif quantity.column is not None:
                if quantity.column not in by_input:
                    by_input[quantity.column] = self._by_input(quantity, u, g)
                with np.errstate(invalid="ignore", over="ignore"):
                    found[:, k] = by_input[quantity.column] * self._velocity(quantity, z, x)
            elif self.is_given(quantity):
                found[:, k] = by_design[:, self._parameters.index(quantity.name)]
            else:
                found[:, k] = self._by_design(quantity, u, g)
        return np.where(np.isfinite(found), found, np.nan), gradients

    def of_log_density(self, quantities: Sequence[Quantity], u: Floats) -> Floats:
        """The (n, k) scores of parameters of laws. They take no call."""
        found, slopes = np.empty((len(u), len(quantities))), density_slopes(self._space, u)
        z, x = normal_scores(self._space, u), self._space.transform.to_inputs(u)
        with np.errstate(all="ignore"):
            for k, quantity in enumerate(quantities):
                assert quantity.variation is not None
                own = self._own(quantity, z, x)
                drift = quantity.variation.velocity(*own) * slopes[:, quantity.column]
                found[:, k] = -drift - quantity.variation.divergence(*own)
        # An input that rounding has pinned to its bound no longer moves.
        return np.where(np.isfinite(found), found, 0.0)

    def moved(self, quantity: Quantity, step: float) -> Evaluator:
        """An evaluator with this much added to the quantity, on the same budget and cache."""
        if quantity.changed:
            return self._evaluator.through(self._space_with(quantity, step))
        if quantity.column is not None:
            space = self._space
            return self._shifted(
                quantity, lambda u, x: step * self._velocity(quantity, normal_scores(space, u), x)
            )
        if (quantity.name, step) not in self._moved:
            # A model may count with a whole number.
            value = quantity.value + (int(step) if step.is_integer() else step)
            self._moved[quantity.name, step] = self._evaluator.at({quantity.name: value})
        return self._moved[quantity.name, step]

    def _shifted(self, quantity: Quantity, shift: Callable[[Floats, Floats], Floats]) -> Evaluator:
        assert quantity.column is not None
        transform = _Shifted(self._space.transform, quantity.column, shift)
        return self._evaluator.through(Space(self._space.radial, transform))

    def _by_design(self, quantity: Quantity, u: Floats, g: Floats) -> Floats:
        """Steps go up and down in turn, so that curvature and noise cancel in a mean.

        Next to g = 0, where g may have a kink, they lead away from it.
        """
        step, found = self._steps[quantity.name], np.empty(len(u))
        change = step * self._rates.get(quantity.name, 0.0)
        goes_up = np.arange(len(u)) % 2 == 0
        if len(u) > 2:
            goes_up = np.where(np.abs(g) < 1.5 * abs(change), (g > 0) == (change > 0), goes_up)
        goes_up |= not quantity.value  # below zero the model may not hold
        for rows, own in ((goes_up, step), (~goes_up, -step)):
            found[rows] = (self._values(self.moved(quantity, own), u[rows]) - g[rows]) / own
        return found

    def _space_with(self, quantity: Quantity, step: float) -> Space:
        assert quantity.changed is not None
        if (quantity.name, step) not in self._spaces:
            try:
                inputs = quantity.changed(step)
            except InputError as error:
                raise InputError(f"With {quantity.name} changed by {step:.3g}: {error}") from None
            self._spaces[quantity.name, step] = inputs.space()
        return self._spaces[quantity.name, step]

    def _by_law(self, quantity: Quantity, u: Floats, g: Floats, gradients: Floats) -> Floats:
        """Steps are upwards, since a parameter's range seldom ends on that side."""
        if gradients.size:
            step = _LAW_STEP * quantity.unit
            ahead = self._space_with(quantity, step).transform.to_inputs(u)
            moves = ahead - self._space.transform.to_inputs(u)
            return np.asarray(np.where(moves == 0, 0.0, moves * gradients).sum(axis=1) / step)
        step = _INPUT_STEP / 4 * quantity.unit
        return (self._values(self.moved(quantity, step), u) - g) / step

    def _by_input(self, quantity: Quantity, u: Floats, g: Floats) -> Floats:
        """Steps go towards the median, so that they stay within the input's bounds."""
        assert quantity.variation is not None
        law, column = quantity.variation.law, quantity.column
        median, step = law.to_inputs(np.zeros((1, 1)))[0, 0], _INPUT_STEP * spread_of(law)

        def shift(_: Floats, x: Floats) -> Floats:
            return np.where(x[:, column] > median, -step, step)

        moved = self._values(self._shifted(quantity, shift), u)
        return (moved - g) / shift(u, self._space.transform.to_inputs(u))

    def _velocity(self, quantity: Quantity, z: Floats, x: Floats) -> Floats:
        assert quantity.variation is not None
        return quantity.variation.velocity(*self._own(quantity, z, x))

    def _own(self, quantity: Quantity, z: Floats, x: Floats) -> tuple[Floats, Floats]:
        coordinate = self._evaluator.problem.inputs.coordinates[quantity.column]
        return z[:, coordinate], x[:, quantity.column]

    @staticmethod
    def _values(evaluator: Evaluator, u: Floats) -> Floats:
        g = evaluator.values(u)
        return np.where(np.abs(g) < ERROR_G, g, np.nan)
