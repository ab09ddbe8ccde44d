"""The important ring: the radii between which the search looks."""

import math

import scipy
from scipy import special

from relfw.plugin import RadialLaw, StudentRadius
from relfw_plugins.toolkit.search.design_points import Search

# The ring leaves out 1e-21 beyond it, so that it holds the smallest probabilities of use.
OUTER_SCORE = 9.5
# With no failure in sight, sampling goes outwards by this much at a time.
SURVEY_STEP = 1.25
_INNER_SCORE = -5.7
# A search goes straight to planes more probable than this, and to the others in stages.
_STRAIGHT_TO = 1e-7


def wide_ring(radial: RadialLaw, from_origin: bool) -> Search:
    inner = 0.0 if from_origin else float(radial.radius(_INNER_SCORE))
    outer = float(radial.radius(OUTER_SCORE))
    return Search(inner, outer, radial.half_space_distance(_STRAIGHT_TO))


def published_ring(radial: RadialLaw) -> Search:
    """Centred on √d and holding 1 − 1e-8; for Student inputs, between tails of 0.5e-5."""
    if isinstance(radial, StudentRadius):
        inner, outer = radial.radius([special.ndtri(0.5e-5), -special.ndtri(0.5e-5)])
    else:
        centre = math.sqrt(radial.dimension)

        def excess(width: float) -> float:
            below, above = radial.score([max(centre - width, 0), centre + width])
            return float(special.ndtr(below) + special.ndtr(-above) - 1e-8)

        width = scipy.optimize.brentq(excess, 0, 10)
        inner, outer = max(centre - width, 0), centre + width
    return Search(float(inner), float(outer), radial.half_space_distance(_STRAIGHT_TO))
