"""A Gaussian process of g: in the whole space, or in the few directions that gradients show."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import norm

from relfw.plugin import Floats, Mask
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.nearest import squared_distances, unit_rows
from relfw_plugins.toolkit.surrogates.process import Process, Settings
from relfw_plugins.toolkit.surrogates.training import TrainingSet
from relfw_plugins.toolkit.surrogates.tuning import first_settings, tuned

_MOST_INPUTS, _MOST_DIRECTIONS, _FEW_INPUTS = 25, 14, 4
_MOST_POINTS, _TUNING_POINTS, _LEAST_POINTS = 700, 250, 4
_MOST_COMPARED = 3000
_SAME_PLACE = 0.004
_LEAST_SPAN = 0.02  # a direction's share of the largest singular value


@dataclass(frozen=True, eq=False)
class Kriged:
    process: Process
    basis: Floats | None
    size: float
    """That of the process's values, as scores."""
    unit: float
    own_units: OwnUnits

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        means, knee = (
            self.process.mean(_reduced(u, self.basis, self.own_units)),
            self.process.settings.knee,
        )
        values = knee * np.sinh(np.clip(means / knee, -30, 30))
        return values * (self.size * self.unit), means * self.size

    def gradients(self, u: Floats) -> Floats:
        slopes = self.process.slopes(_reduced(u, self.basis, self.own_units)) * self.size
        if self.basis is None:
            return slopes
        return np.asarray(
            slopes[:, :-1] @ self.basis + slopes[:, -1:] * self.own_units.radial_slopes(u)
        )

    def deviations(self, u: Floats) -> Floats:
        """The process's own doubt about its scores."""
        return self.process.predict(_reduced(u, self.basis, self.own_units))[1] * self.size


class Kriging:
    """`by_side` learns each run's distance from the other side: for labels, and cliffs of g."""

    def __init__(self, by_side: bool = False, most_inputs: int = _MOST_INPUTS) -> None:
        self.name = "a Gaussian process" + " of the distance from failure" * by_side
        self._by_side, self._most_inputs = by_side, most_inputs
        self._settings: Settings | None = None

    def fit(self, data: TrainingSet) -> Kriged | None:
        failed, dimension = data.failed, data.u.shape[1]
        if self._by_side and (dimension > _FEW_INPUTS or failed.all() or not failed.any()):
            return None
        basis = _active_directions(data)
        if basis is None and dimension > self._most_inputs:
            return None
        if basis is not None and dimension <= self._most_inputs and 3 * len(basis) > dimension:
            basis = None
        z = _reduced(data.u, basis, data.own_units)
        radii = norm(data.u, axis=1)
        usable = self._by_side | ~data.censored
        if np.count_nonzero(usable) < _LEAST_POINTS:
            return None
        usable &= radii <= max(data.reach, np.sort(radii[usable])[_LEAST_POINTS - 1])
        rows = np.flatnonzero(usable)[-_MOST_COMPARED:]
        room = _room(z[rows], failed[rows])
        rows = rows[np.argsort(-room, kind="stable")[: np.count_nonzero(room)][:_MOST_POINTS]]
        z, y = z[rows], data.y[rows]
        if self._by_side:
            if failed[rows].all() or not failed[rows].any():
                return None
            y = _signed_distances(z, failed[rows])
        size = float(np.quantile(np.abs(y), 0.75)) or 1.0
        is_warm = self._settings is not None and len(self._settings.metric) == z.shape[1]
        start = self._settings if self._settings and is_warm else first_settings(z.shape[1])
        try:
            process = tuned(start, z[:_TUNING_POINTS], y[:_TUNING_POINTS] / size, True, is_warm)
            self._settings = process.settings
            if len(z) > _TUNING_POINTS:
                process = Process(process.settings, z, y / size)
        except linalg.LinAlgError:
            return None
        return Kriged(process, basis, size, data.unit, data.own_units)


def _reduced(u: Floats, basis: Floats | None, own_units: OwnUnits) -> Floats:
    u = u.astype(float)
    if basis is None:
        return u
    return np.column_stack([u @ basis.T, own_units.radial(u)])


def _active_directions(data: TrainingSet) -> Floats | None:
    """The span of the gradients, less the part of each that the radius explains."""
    u, gradients = data.gradient_points, data.gradients
    if len(u) < 2 or u.shape[1] <= _FEW_INPUTS:
        return None
    # Mean and radial part are told apart by how the gradients differ from point to point.
    offsets, changes = u - u.mean(axis=0), gradients - gradients.mean(axis=0)
    bend = float((offsets * changes).sum() / ((offsets**2).sum() + 1e-300))
    if norm(changes - bend * offsets) < 0.7 * norm(changes):
        gradients = gradients - bend * u
    _, spans, directions = linalg.svd(unit_rows(gradients), full_matrices=False)
    return np.asarray(directions[spans > _LEAST_SPAN * spans[0]][:_MOST_DIRECTIONS])


def _room(z: Floats, failed: Mask) -> Floats:
    """How much each point adds to those before it on its side; zero for a near repeat."""
    distances = np.sqrt(squared_distances(z, z))
    other_side = failed[:, None] != failed
    # Near the other side, points must be closer together to say as much.
    across = np.where(other_side, distances, 1e3).min(axis=1)
    spacing = np.where(other_side | ~np.tri(len(z), k=-1, dtype=bool), 1e3, distances).min(axis=1)
    return np.where(spacing > _SAME_PLACE, spacing / np.sqrt(across + 0.05), 0)


def _signed_distances(z: Floats, failed: Mask) -> Floats:
    """From each point to the limit state, taken to lie midway between the closest pairs."""
    distances = np.sqrt(squared_distances(z[failed], z[~failed]))
    inward, outward = distances.min(axis=1), distances.min(axis=0)
    values = np.empty(len(z))
    values[failed] = outward[distances.argmin(axis=1)] / 2 - inward
    values[~failed] = outward - inward[distances.argmin(axis=0)] / 2
    return values
