"""Looks for failure regions that a surrogate has no sign of.

Probes are single runs where it expects safety and has not looked. A local search on the model then
follows up those that surprise it, since one point in many dimensions does not show a direction.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, NormalRadius
from relfw_plugins.toolkit.search.probes import aligned_probes, draw_probes, first_distinct
from relfw_plugins.toolkit.search.regions import FailureRegions
from relfw_plugins.toolkit.surrogates.nearest import squared_distances, unit_rows
from relfw_plugins.toolkit.surrogates.regions import descended, distinct
from relfw_plugins.toolkit.surrogates.runs import Runs
from relfw_plugins.toolkit.surrogates.surrogate import Surrogate
from relfw_plugins.toolkit.surrogates.tangents import Polyhedron

# Probes reach every half-space that holds this share of Pf.
PROBED_SHARE = 1e-2
_CHOICE = 6  # points drawn for each one used
_CLEAR = 0.5  # the score from which a probe is clear of the known regions
_LEAST_GAP = 0.4
DEPTH = 0.3  # how far inside its planes a search aims
_LINE, _SHORT = np.array([0.4, 0.7, 0.85, 1.0, 1.5]), np.array([0.08, 0.22])
_INWARD = np.array([0.55, 0.7, 0.85])  # shares of a design point that has proved too far out
_NEWTON, _LONGEST = np.array([0.6, 1.1, 2.0]), 3.0  # shares of Newton's step, and its most
_SAME_FACE = 0.9  # a cosine
_TESTS = 4
_MOST_STEPS, _MOST_MOVE = 6, 1.5
_SAME_MODE, _ENOUGH_TESTS, _MOST_COMPARED = 0.75, 20, 2000  # the first is a cosine
_MODE_TRIALS, _MOST_MODES = 1000, 100
_TESTED_SHARE = 0.03  # of Pf
_MISPLACED = 3.0  # how much further out a mode may be put, in standard deviations


def probes(
    rng: np.random.Generator, surrogate: Surrogate, known: Floats, pf: float, count: int
) -> Floats:
    """Some fill the gaps between the `known` points in the ball that matters. The others go further
    out, since with many inputs a random point of that ball is far short of any plane.
    """
    if not count:
        return known[:0]
    dimension, least = known.shape[1], pf * PROBED_SHARE
    nowhere = FailureRegions(NormalRadius(dimension))
    far = draw_probes(rng.standard_normal((_CHOICE * count, dimension)), nowhere, least, rng)
    if 2 < dimension < count / 6:
        far = np.vstack([aligned_probes(nowhere, least), far])
    # Where the surrogate fails in most directions, probes come in until they are clear of that.
    shrinks = np.zeros(len(far))
    for _ in range(6):
        if not (covered := surrogate.predict(far)[1] < _CLEAR).any():
            break
        far[covered] *= 0.85
        shrinks += covered
    far = far[np.argsort(shrinks, kind="stable")[: int(count * np.clip(dimension / 5 - 0.4, 0, 1))]]

    radius = float(NormalRadius(dimension).radius(-special.ndtri(min(least, 0.01))))
    inside = rng.standard_normal((2 * _CHOICE * (count - len(far)), dimension))
    if not len(inside):
        return far
    inside *= (
        radius * rng.random((len(inside), 1)) ** (1 / dimension) / norm(inside, axis=1)[:, None]
    )
    inside = inside[surrogate.predict(inside)[1] > 0]
    room = squared_distances(inside, np.vstack([known, far])).min(axis=1)
    chosen: list[int] = []
    while len(chosen) + len(far) < count and room.max(initial=0) > _LEAST_GAP**2:
        chosen.append(int(room.argmax()))
        room = np.minimum(room, squared_distances(inside, inside[chosen[-1:]])[:, 0])
    return np.vstack([far, inside[chosen]])


def wide_points(rng: np.random.Generator, dimension: int, reach: float, count: int) -> Floats:
    """In any direction, about as far out as failure lies, so that every mode governs a few."""
    u = rng.standard_normal((count, dimension))
    return np.asarray(unit_rows(u) * reach * rng.uniform(0.9, 1.1, (count, 1)))


def in_each_mode(rng: np.random.Generator, surrogate: Surrogate, dimension: int) -> Floats:
    """Wide points at which the surrogate falls in different directions, the least safe first.

    A descent from each finds a design point, so that minor modes are not left out of a pool.
    """
    u = 2 * rng.standard_normal((_MODE_TRIALS, dimension))
    order = np.argsort(surrogate.predict(u)[1], kind="stable")
    return u[starts_among(surrogate.gradients(u), order, _MOST_MODES)]


def moved_to_score(surrogate: Surrogate, u: Floats, wanted: Floats | float) -> Floats:
    """Along the surrogate's slope, by Newton's steps of bounded length."""
    for _ in range(_MOST_STEPS):
        lacks = wanted - surrogate.predict(u)[1]
        if np.abs(lacks).max() < 0.05:
            break
        slopes = surrogate.gradients(u)
        sizes = norm(slopes, axis=1) + 1e-12
        u = u + slopes * (np.clip(lacks / sizes, -_MOST_MOVE, _MOST_MOVE) / sizes)[:, None]
    return u


def on_untested_modes(
    rng: np.random.Generator,
    surrogate: Surrogate,
    known: Floats,
    passed: Floats,
    pf: float,
    count: int,
) -> Floats:
    """At most `count` tests of the modes that few `known` runs lie on, and few tests have `passed`.

    A mode that is learnt from safe runs alone can be put much too far out. It then seems to hold
    next to nothing of Pf, and so no other run would go there. A test lies on the mode's limit
    state, but no further out than a plane that would matter to Pf.
    """
    known = known[-_MOST_COMPARED:]
    known = known[np.abs(surrogate.predict(known)[1]) < _CLEAR]
    if len(known) < 2 * _ENOUGH_TESTS:  # the main mode comes first
        return known[:0]
    typical = rng.standard_normal((_CHOICE * count, known.shape[1]))
    u = moved_to_score(surrogate, typical, 0.0)
    slopes = surrogate.gradients(np.vstack([u, known, passed]))
    own, tested = np.split(unit_rows(slopes), [len(u)])
    tests = np.count_nonzero(own @ tested.T > _SAME_MODE, axis=1)
    excess = special.ndtri(_TESTED_SHARE * pf) - (own * u).sum(axis=1)
    u += own * np.maximum(excess, 0)[:, None]
    rows = np.flatnonzero((excess < _MISPLACED) & (tests < _ENOUGH_TESTS))
    return np.asarray(u[rows[np.argsort(tests[rows], kind="stable")[:count]]])


def likely_design_points(surrogate: Surrogate, starts: Floats, pf: float) -> Floats:
    """Those whose planes would matter to Pf, each moved a little into failure."""
    u, fails = descended(surrogate, starts, _MOST_STEPS)
    u = distinct(u[fails & (special.ndtr(-norm(u, axis=1)) > PROBED_SHARE * pf)], 1.0)
    return np.asarray(u + DEPTH * unit_rows(u))


def local_minima(u: Floats, g: Floats) -> np.ndarray:
    """The rows of safe points that are lower than all their neighbours, the lowest first."""
    distances, count = squared_distances(u, u), 4 * u.shape[1] + 2
    np.fill_diagonal(distances, np.inf)
    around = g[np.argsort(distances, axis=1)[:, :count]].min(axis=1)
    rows = np.flatnonzero((g > 0) & (g < around))
    return np.asarray(rows[np.argsort(g[rows], kind="stable")])


@dataclass(eq=False)
class _Search:
    point: Floats
    g: float
    region: Polyhedron | None = None
    overshot: bool = False
    """The last target was safe, so the region has another face on the way to it."""
    fell_short: bool = False
    """Failure began before the last planes, as it does where g plunges ever more steeply."""
    is_done: bool = False


def follow_up(
    rng: np.random.Generator, runs: Runs, u: Floats, g: Floats, pf: float, steps: int
) -> list[Polyhedron]:
    """Search from these points side by side, for the regions that they lie in or near.

    Each step takes a tangent plane, and runs the model along the line to the planes' design point.
    """
    searches = [_Search(point, float(value)) for point, value in zip(u, g, strict=True)]
    furthest = -special.ndtri(pf * PROBED_SHARE / 10)
    for _ in range(steps):
        room = runs.evaluator.remaining // (2 * (runs.gradient_cost + len(_LINE) + 2 * _TESTS))
        if not (going := [search for search in searches if not search.is_done][:room]):
            break
        points = np.array([search.point for search in going])
        gradients = runs.gradients(points, np.array([search.g for search in going]))
        lines = []
        for search, gradient in zip(going, gradients, strict=True):
            search.region = _with_tangent(search, gradient)
            target = search.region.closest(DEPTH) if search.region else None
            others = [other.region for other in searches[: searches.index(search)]]
            if target is not None and norm(target) > furthest + 2 and search.g > 0:
                target = None
            if target is None or any(_is_same(search.region, other) for other in others):
                search.region, search.is_done = None, True
                continue
            lines.append((search, _line(search, gradient, target)))
        if lines:
            ends = np.cumsum([len(line) for _, line in lines])[:-1]
            values = np.split(runs.values(np.vstack([line for _, line in lines])), ends)
            for (search, line), along in zip(lines, values, strict=True):
                _advance(search, line, along, furthest)
    return tested(rng, runs, [each.region for each in searches if each.region and each.g <= 0])


def tested(rng: np.random.Generator, runs: Runs, regions: list[Polyhedron]) -> list[Polyhedron]:
    """As many as there are calls for, after a few runs at the likely points of each."""
    regions = regions[: runs.evaluator.remaining // (2 * _TESTS)]
    if tests := [_typical_points(rng, region) for region in regions]:
        runs.values(np.vstack(tests))
    return regions


def _line(search: _Search, gradient: Floats, target: Floats) -> Floats:
    """The points to run. The target is last but one; from a failing start, the first is as far
    before the planes as the target is behind them.
    """
    point, distance = search.point, float(norm(target))
    line = point + _LINE[:, None] * (target - point)
    # Past the target, go on across the plane and not along it.
    line[-1] = target * (1 + 2 * DEPTH / max(distance, 1))
    if search.g > 0:  # a hollow need not reach to its tangent plane's design point
        step = -gradient * search.g / (gradient @ gradient)
        line[:3] = point + _NEWTON[:, None] * step * min(_LONGEST / norm(step), 1)
        return np.asarray(line)
    before = target * max(1 - 2 * DEPTH / max(distance, DEPTH), 0)
    inward = _INWARD[:, None] * before if search.fell_short else line[:0]
    close = point + _SHORT[:, None] * (target - point)  # another face may be close by
    return np.vstack([before, inward, close, line])


def _with_tangent(search: _Search, gradient: Floats) -> Polyhedron | None:
    if not 0 < (slope := float(norm(gradient))) < np.inf:
        return None
    normal = -gradient / slope
    faces = [normal[None], np.array([normal @ search.point + search.g / slope]), np.array([slope])]
    if search.region and search.overshot:
        kept = search.region.normals @ normal < _SAME_FACE
        earlier = search.region.normals, search.region.distances, search.region.slopes
        faces = [np.concatenate([old[kept], new]) for old, new in zip(earlier, faces, strict=True)]
    return Polyhedron(*faces)


def _is_same(region: Polyhedron | None, other: Polyhedron | None) -> bool:
    if region is None or other is None or len(other.normals) > 1 or len(region.normals) > 1:
        return False
    return bool(other.normals[0] @ region.normals[0] > 0.99)


def _advance(search: _Search, line: Floats, g: Floats, furthest: float) -> None:
    """Go to the likeliest failing point of the line, or if none fails, to its lowest."""
    assert search.region is not None
    radii, at_target = norm(line, axis=1), g[-2]
    expected = -DEPTH * search.region.slopes
    search.overshot = bool(at_target > 0) and search.g <= 0
    search.is_done = bool((np.abs(at_target / expected - 1) < 0.3).any()) or radii[-2] > furthest
    search.is_done &= bool(at_target <= 0 or search.g <= 0)
    search.fell_short = bool(search.g <= 0 and g[0] <= 0 and radii[0] > 0)
    if (g <= 0).any():
        best = int(np.where(g <= 0, radii, np.inf).argmin())
        if search.fell_short:
            distances = np.minimum(search.region.distances, search.region.normals @ line[best])
            search.region, search.is_done = replace(search.region, distances=distances), False
    elif search.g > 0 and g.min() < search.g:
        best = int(g.argmin())
    else:
        search.is_done = True
        return
    search.point, search.g = line[best], float(g[best])


def _typical_points(rng: np.random.Generator, region: Polyhedron) -> Floats:
    centre = region.closest(DEPTH)
    assert centre is not None
    noise = rng.standard_normal((_TESTS, len(centre)))
    across = np.linalg.lstsq(region.normals.T, noise.T)[0].T @ region.normals
    return np.asarray(centre + noise - across)


def starts_among(u: Floats, rows: Integers, count: int) -> list[int]:
    """The first of these rows that lie in clearly different directions."""
    directions = np.where(u.any(axis=1, keepdims=True), u, 1.0)
    return first_distinct(directions, [int(row) for row in rows if u[row].any()], count)
