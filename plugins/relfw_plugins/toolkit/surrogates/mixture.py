"""A mixture of normal laws that is fitted to where a surrogate fails, for any number of inputs.

With many inputs, sample means are mostly noise. The surrogate's gradients are not, so they give the
components' directions, and the points only say how far along those to go.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, NormalRadius
from relfw_plugins.toolkit.surrogates.nearest import unit_rows

_MOST_AXES = 12
_CLUSTERS = (1, 4, 16, 64, 256)
_LEAST_MEMBERS = 8  # for a cluster to have widths of its own
_NARROW, _KERNELS = 0.35, 48
# Shares that no fit can take away: for the inputs' law, wider laws, the way between the origin and
# failure, and the design points.
_PLAIN_SHARE, _WIDE_SHARE, _BETWEEN_SHARE, _ANCHOR_SHARE = 0.05, 0.06, 0.06, 0.1
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Mixture:
    axes: Floats
    """(r, d), orthonormal."""
    means: Floats
    widths: Floats
    """(components, r + 1): the standard deviation along each axis, and across them all."""
    shares: Floats

    @classmethod
    def wide(cls, axes: Floats) -> "Mixture":
        """The standard normal law at several scales, out to the rarest radii of interest."""
        dimension = axes.shape[1]
        furthest = float(NormalRadius(dimension).radius(7.5)) / np.sqrt(dimension + 1)
        scales = np.geomspace(1, max(furthest, 1.01), 4)[:, None]
        return cls.about(axes, np.zeros((4, dimension)), widths=scales)

    @classmethod
    def about(
        cls, axes: Floats, means: Floats, shares: Floats | float = 1.0, widths: Floats | float = 1.0
    ) -> "Mixture":
        all_shares = np.broadcast_to(shares, len(means))
        all_widths = np.broadcast_to(widths, (len(means), len(axes) + 1))
        return cls(axes, means, all_widths, all_shares / all_shares.sum())

    @classmethod
    def joined(cls, parts: list[tuple["Mixture", float]]) -> "Mixture":
        return cls.about(
            parts[0][0].axes,
            np.vstack([part.means for part, _ in parts]),
            np.concatenate([part.shares * share for part, share in parts]),
            np.vstack([part.widths for part, _ in parts]),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent points, in single precision."""
        which = rng.choice(len(self.shares), count, p=self.shares)
        u = rng.standard_normal((count, self.axes.shape[1]), dtype=np.float32)
        axes, widths = self.axes.astype(np.float32), self.widths.astype(np.float32)[which]
        along = (u @ axes.T * (widths[:, :-1] - widths[:, -1:])) @ axes
        u *= widths[:, -1:]
        u += along
        u += self.means.astype(np.float32)[which]
        return np.asarray(u)

    def log_weights(self, u: Floats) -> Floats:
        """The log of the standard normal density over this one."""
        linear, quadratic, constant = self._log_ratio
        along = (u @ self.axes.T.astype(u.dtype)).astype(float) ** 2
        across = np.einsum("ij,ij->i", u, u) - along.sum(axis=1)
        terms = u @ linear.astype(u.dtype)
        terms += (np.column_stack([along, across]) @ quadratic + constant).astype(u.dtype)
        top = terms.max(axis=1, keepdims=True)
        terms -= top
        total = np.exp(np.maximum(terms, -60, out=terms), out=terms).sum(axis=1)
        return np.asarray(-top[:, 0] - np.log(total), dtype=float)

    @cached_property
    def _log_ratio(self) -> tuple[Floats, Floats, Floats]:
        """Each component's log density over the standard normal one, as a polynomial."""
        precisions, dimension = self.widths**-2.0, self.axes.shape[1]
        along = self.means @ self.axes.T * (precisions[:, :-1] - precisions[:, -1:])
        linear = self.means * precisions[:, -1:] + along @ self.axes
        volumes = np.log(self.widths) @ np.append(
            np.ones(len(self.axes)), dimension - len(self.axes)
        )
        constant = np.log(self.shares) - volumes - (linear * self.means).sum(axis=1) / 2
        return linear.T, (1 - precisions.T) / 2, constant


def fitted_mixture(
    u: Floats, gradients: Floats, judges: Floats, anchors: Floats, is_final: bool
) -> Mixture:
    """From points of equal weight. Other such points, the `judges`, weigh the ways to fit them.

    `anchors` are design points. Until the fit `is_final` nothing is narrowed, so it can move on.
    """
    directions = -unit_rows(gradients)
    axes = _main_axes(u, directions)
    labels = [_clusters(directions, count) for count in _CLUSTERS if count <= 2 * len(u)]
    fits = [fit for each in labels for fit in _about_clusters(axes, u, directions, each, is_final)]
    if is_final:
        inside = u[:: 1 + len(u) // _KERNELS] @ axes.T @ axes
        fits.append(Mixture.about(axes, inside, widths=np.append(np.full(len(axes), _NARROW), 1)))
    logs = -np.array([fit.log_weights(judges) for fit in fits])
    shares = np.full(len(fits), 1 / len(fits))
    for _ in range(20):
        shares = special.softmax(logs + np.log(shares + 1e-12)[:, None], axis=0).mean(axis=1)
    kept = [(fit, share) for fit, share in zip(fits, shares, strict=True) if share > _LEAST_SHARE]
    best = max(kept, key=lambda each: each[1])[0]
    main = np.argsort(-best.shares, kind="stable")[:_KERNELS]
    parts = [
        *kept,
        (Mixture.about(axes, np.zeros((1, u.shape[1]))), _PLAIN_SHARE),
        (Mixture.wide(axes), _WIDE_SHARE),
        (Mixture.about(axes, best.means[main], best.shares[main]), _BETWEEN_SHARE),
        (Mixture.about(axes, 0.6 * best.means[main], best.shares[main]), _BETWEEN_SHARE),
    ]
    if len(anchors):
        parts.append((about_anchors(axes, anchors), _ANCHOR_SHARE))
    return Mixture.joined(parts)


def about_anchors(axes: Floats, anchors: Floats) -> Mixture:
    """With shares that are flattened, since a curved region holds more than its distance says."""
    shares = special.softmax(0.5 * special.log_ndtr(-norm(anchors, axis=1))) + 0.1 / len(anchors)
    narrow = Mixture.about(axes, anchors, shares, np.append(np.full(len(axes), _NARROW), 1))
    return Mixture.joined([(Mixture.about(axes, anchors, shares), 0.7), (narrow, 0.3)])


def _main_axes(u: Floats, directions: Floats) -> Floats:
    """The directions in which the surrogate changes most, turned to the points' principal axes."""
    axes = np.eye(u.shape[1])
    if u.shape[1] > _MOST_AXES:
        _, spans, axes = linalg.svd(directions[:: 1 + len(u) // 150], full_matrices=False)
        axes = axes[: np.clip(np.count_nonzero(spans > 0.05 * spans[0]), 1, _MOST_AXES)]
    along = (u - u.mean(axis=0)) @ axes.T
    return np.asarray(linalg.eigh(along.T @ along)[1].T @ axes)


def _clusters(directions: Floats, count: int) -> Integers:
    """Labels from 0 on, for at most so many groups of like directions."""
    centres = directions[np.linspace(0, len(directions) - 1, count).astype(np.intp)]
    for _ in range(3):
        labels = np.unique((directions @ centres.T).round(3).argmax(axis=1), return_inverse=True)[1]
        centres = (labels == np.arange(labels.max() + 1)[:, None]) @ directions
        centres = unit_rows(centres)
    return labels


def _about_clusters(
    axes: Floats, u: Floats, directions: Floats, labels: Integers, is_final: bool
) -> list[Mixture]:
    """One mixture of shifted standard laws, and one with the means and widths of the clusters."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(float)
    sizes = members.sum(axis=1)
    members /= sizes[:, None]
    means, centres = members @ u, members @ directions
    centres = unit_rows(centres)
    centres *= (means * centres).sum(axis=1, keepdims=True)
    shifted, large = Mixture.about(axes, centres, sizes), sizes >= _LEAST_MEMBERS
    if sizes[large].sum() < len(u) / 2:
        return [shifted]
    centres = centres + large[:, None] * ((means - centres) @ axes.T @ axes)
    offsets = u - centres[labels]
    along = (offsets @ axes.T) ** 2
    widths = np.ones((len(sizes), len(axes) + 1))
    widths[large, :-1] = np.maximum(1.15 * np.sqrt(members[large] @ along), 0.05 if is_final else 1)
    if others := u.shape[1] - len(axes):
        across = (offsets**2).sum(axis=1) - along.sum(axis=1)
        widths[large, -1] = np.sqrt(np.maximum(members[large] @ across / others, 0.25))
    return [shifted, Mixture.about(axes, centres, sizes, widths)]
