"""Writes an O-mesh of quadrilaterals round a NACA 0012, in SU2's format.

python make_mesh.py FILE [NODES_ROUND LAYERS]

The airfoil is mapped to a near-circle by the inverse of Joukowski's transform, scaled outwards
there, and mapped back. The map is conformal, so the cells stay nearly square-cornered.
"""

import sys

import numpy as np
from scipy import optimize

FAR_FIELD = 20.0  # in chords
NOSE = 0.008  # the singular point inside the leading edge; the other is the trailing edge


def nodes(count, layers):
    """(layers + 1, count) complex points, anticlockwise from the trailing edge."""
    angles = 2 * np.pi * np.arange(count) / count
    x = (1 + np.cos(angles)) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.1260 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    wall = x + 1j * np.round(half, 15) * np.sign(np.sin(angles))
    centre, radius = (1 + NOSE) / 2, (1 - NOSE) / 4
    w = wall - centre
    circle = (w + w * np.sqrt(1 - (2 * radius / w) ** 2)) / 2

    def steps(growth):
        return 2 * np.pi / count * growth ** np.arange(layers)

    growth = optimize.brentq(lambda g: steps(g).sum() - np.log(FAR_FIELD / radius), 0.5, 3)
    outer = np.exp(steps(growth).cumsum())[:, None] * circle
    return np.vstack([wall, centre + outer + radius**2 / outer])


def mesh(count=64, layers=16):
    points = nodes(count, layers).ravel()
    ring = [(k, (k + 1) % count) for k in range(count)]
    lines = ["NDIME= 2", f"NELEM= {count * layers}"]
    for inner in range(0, count * layers, count):
        outer = inner + count
        lines += [f"9 {inner + a} {outer + a} {outer + b} {inner + b}" for a, b in ring]
    lines += [f"NPOIN= {len(points)}", *(f"{z.real:.9g} {z.imag + 0.0:.9g}" for z in points)]
    lines.append("NMARK= 2")
    for name, first in (("airfoil", 0), ("farfield", count * layers)):
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {count}"]
        lines += [f"3 {first + a} {first + b}" for a, b in ring]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    with open(sys.argv[1], "w") as file:
        file.write(mesh(*map(int, sys.argv[2:])))
