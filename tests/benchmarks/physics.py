"""Twelve more physics models without gradients, and their failure probabilities.

`MODELS` lists them, in the form of `engineering.MODELS`. Inputs are independent and in physical
units, but for the plate's field, which is expanded from standard normals.

No probability here comes from relfw. Changing any constant invalidates its model's `pf`, and this
computes it again, for the models named or for all:

    python tests/benchmarks/physics.py [name ...]
"""

from __future__ import annotations

from itertools import combinations_with_replacement, product

import numpy as np
from engineering import NORMAL, Model, _gumbel, _karhunen_loeve, _least, _lognormal, _significant
from numba import njit
from scipy import special, stats


def _weibull(mean, shape):
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def _uniform(low, high):
    return stats.uniform(low, high - low)


def _grid(rows, columns):
    """(links, 2): the neighbours in a grid numbered by rows, those along the rows first."""
    node = np.arange(rows * columns).reshape(rows, columns)
    pairs = [(node[:, :-1], node[:, 1:]), (node[:-1], node[1:])]
    return np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


@njit(error_model="numpy")
def _potentials(links, conductance, ground, source):
    """(n, nodes) potentials of n networks, by banded elimination. Infinite where not stable."""
    n, size = source.shape
    width = (links[:, 1] - links[:, 0]).max() + 1
    result, band = np.zeros((n, size + width)), np.empty((size + width, width))
    for p in range(n):
        band[:] = 0
        v = result[p]
        for i in range(size):
            band[i, 0], v[i] = ground[p, i], source[p, i]
        for k in range(len(links)):
            i, j = links[k, 0], links[k, 1]
            band[i, 0] += conductance[p, k]
            band[j, 0] += conductance[p, k]
            band[i, j - i] -= conductance[p, k]
        for i in range(size):
            for j in range(1, width):
                factor = band[i, j] / band[i, 0]
                v[i + j] -= factor * v[i]
                for k in range(np.uint64(width - j)):
                    band[np.uint64(i + j), k] -= factor * band[np.uint64(i), np.uint64(j + k)]
        for i in range(size - 1, -1, -1):
            total = v[i]
            for j in range(1, width):
                total -= band[i, j] * v[i + j]
            v[i] = total / band[i, 0]
        if not band[:size, 0].min() > 0:
            v[:] = np.inf
    return result[:, :size]


def _from_the_top(values):
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


# frame_drift: a moment frame of twelve 3.5 m storeys, with one sway and one joint rotation a floor.

DRIFT_LIMIT = 0.004  # of the storey's height
_FLOORS = _grid(1, 12)
_WIND_AREA = 26.0 * (np.arange(1, 13) / 3) ** 0.3  # N per (m/s)2 on each floor
_TAPER = np.array([1.0, 1.0, 0.95, 0.9, 0.8, 0.72, 0.62, 0.52, 0.42, 0.32, 0.22, 0.13])
_FRAME_INPUTS = (
    [_lognormal(1.1e8 * t, 0.12) for t in [0.75, *_TAPER[1:]]]  # EI / h of a storey's columns, N m
    + [_lognormal(9e7 * t, 0.18) for t in _TAPER]  # EI / L of a floor's beams, N m
    + [_gumbel(1.6e6, 0.15)] * 12  # weight of each floor, N
    + [stats.norm(0, 0.003)] * 12  # lean of each storey
    + [stats.norm(1, 0.2)] * 12  # gust factor of each floor
    + [_weibull(24, 8), _lognormal(1, 0.04)]  # wind speed, m/s; factor on the modulus
)


def _frame_margins(x):
    """The drift of each storey. A frame that buckles has a drift of one."""
    column, beam = x[:, :12] * x[:, 61:], x[:, 12:24] * x[:, 61:]
    weight = _from_the_top(x[:, 24:36])
    shear = _from_the_top(x[:, 48:60] * _WIND_AREA) * x[:, 60:61] ** 2
    sway_stiffness = np.maximum(12 * column - 3.5 * weight, 1e-3 * column)  # less P-delta
    drift = 3.5 * (shear + weight * x[:, 36:48]) / sway_stiffness  # with the joints held
    share = 6 * column / sway_stiffness
    link, ground = column * (6 * share - 2), column * (6 - 12 * share)
    moment = 6 * column * drift
    for both_ends in (ground, moment):
        both_ends[:, :-1] += both_ends[:, 1:].copy()
    ground[:, 0] += link[:, 0]  # the bases are fixed
    turn = _potentials(_FLOORS, link[:, 1:].copy(), ground + 12 * beam, moment)
    drift += share * turn
    drift[:, 1:] += share[:, 1:] * turn[:, :-1]
    return DRIFT_LIMIT - np.minimum(np.abs(drift), 1)


# frame_collapse: a rigid-plastic frame of three 4 m storeys and two 6 m bays, loaded at midspan.

COLLAPSE_LIMIT = 1.0  # the load factor at which it collapses
_COLLAPSE_INPUTS = (
    [_lognormal(m, 0.12) for m in np.repeat([235.0, 165, 95], 3)]  # columns' plastic moments, kN m
    + [_lognormal(m, 0.12) for m in np.repeat([215.0, 195, 150], 2)]  # beams'
    + [_gumbel(v, 0.15) for v in np.repeat([82.0, 75, 56], 2)]  # loads on the beams, kN
    + [_gumbel(h, 0.25) for h in (36, 40, 36)]  # on the floors, sideways
    + [_lognormal(1, 0.06)]  # factor on the yield stress
)


def _mechanisms():
    """(24, mechanisms): the rotation of each member's hinges, then the travel of each load."""
    found = []
    for beam in range(6):
        found.append(np.zeros(24))
        found[-1][[9 + beam, 15 + beam]] = 4, 3
    for low, high in combinations_with_replacement(range(3), 2):  # the storeys that sway
        for through_roof in range(1 + (high == 2)):
            beams = np.arange(2 * low, 2 * (high + through_roof))
            for sags in product((0, 1), repeat=len(beams)):
                work, sag = np.zeros(24), np.array(sags)
                work[3 * low : 3 * low + 3] += 1
                work[3 * high : 3 * high + 3] += 1 - through_roof
                work[9 + beams], work[15 + beams] = 2 + 2 * sag, 3 * sag
                work[21:] = 4 * np.clip(np.arange(1, 4) - low, 0, high - low + 1)
                found.append(work)
    return np.transpose(found)


_MECHANISMS = _mechanisms()


def _collapse_margins(x):
    plastic_work = (x[:, 24:] * x[:, :15]) @ _MECHANISMS[:15]
    return plastic_work / (x[:, 15:24] @ _MECHANISMS[15:]) - COLLAPSE_LIMIT


# plate: a corroded steel plate of 3.2 m by 0.8 m, simply supported, by twelve sine waves.

PLATE_LIMIT = 6.5  # mm
_PLATE_X, _PLATE_Y = (np.arange(24) + 0.5) * 3.2 / 24, (np.arange(5) + 0.5) * 0.8 / 5
_LOG_THICKNESS = 0.1 * np.kron(_karhunen_loeve(_PLATE_X, 0.5), _karhunen_loeve(_PLATE_Y, 0.5))
_PLATE_INPUTS = [NORMAL] * 120 + [_gumbel(3e4, 0.06), _lognormal(2.05e11, 0.03)]  # Pa, both


def _plate_matrices():
    """What a cell's rigidity adds to the stiffness, the load of 1 Pa, and the waves by cell."""
    m, n = np.array([(m, 1) for m in range(1, 10)] + [(1, 2), (1, 3), (3, 3)]).T
    a, b = m * np.pi / 3.2, n * np.pi / 0.8
    px, py = np.repeat(_PLATE_X, 5)[:, None], np.tile(_PLATE_Y, 24)[:, None]
    waves, twist = np.sin(a * px) * np.sin(b * py), a * b * np.cos(a * px) * np.cos(b * py)
    curvature = np.stack([a**2 * waves, b**2 * waves, twist])
    law = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1.4]])
    stiffness = np.einsum("aci,ab,bcj->cij", curvature, law, curvature) * 3.2 * 0.8 / 120
    return stiffness.reshape(120, 144), 4 * (m % 2) * (n % 2) / (a * b), waves.T


_PLATE_STIFFNESS, _PLATE_LOAD, _PLATE_WAVES = _plate_matrices()


def _plate(x):
    rigidity = 0.014**3 / (12 * 0.91) * np.exp(3 * (x[:, :120] @ _LOG_THICKNESS))
    stiffness = (rigidity @ _PLATE_STIFFNESS).reshape(-1, 12, 12)
    amplitude = np.linalg.solve(stiffness, _PLATE_LOAD[None, :, None])[..., 0]
    return PLATE_LIMIT - 1e3 * x[:, 120] / x[:, 121] * (amplitude @ _PLATE_WAVES).max(axis=1)


# hotspot_rounded: a 12 mm die, 0.5 mm thick, in 6 by 6 cells, on a cold plate.

HOTSPOT_LIMIT = 98.0  # degrees C
_DIE = _grid(6, 6)
_CELL_POWER = np.full(36, 1.2)  # W
_CELL_POWER[[7, 10, 25, 28]] = 4.2, 4.0, 3.9, 4.1  # four cores
_HOTSPOT_INPUTS = (
    [_lognormal(power, 0.15) for power in _CELL_POWER]
    + [_weibull(1.5e4, 3)] * 36  # conductance of the paste under each cell, W/(m2 K)
    + [_lognormal(130, 0.06), _uniform(30, 40)]  # conductivity, W/(m K); coolant, degrees C
)


def _hotspot_rounded(x):
    sideways = np.repeat(5e-4 * x[:, 72:73], len(_DIE), axis=1)
    rise = _potentials(_DIE, sideways, 4e-6 * x[:, 36:72], x[:, :36].copy())
    return HOTSPOT_LIMIT - _significant(x[:, 73] + rise.max(axis=1), 3)


# filter_mask: a 10 kHz Chebyshev low-pass of order eight and 0.5 dB, in four Sallen-Key stages.

MASK_LIMIT = 1.0  # the share of the mask's allowance that may be used
_MASK_S = 2j * np.pi * 1e3 * np.concatenate([np.linspace(2, 9, 14), [12, 13, 15]])


def _filter_inputs():
    """Of each stage: two resistors, the feedback and grounded capacitors, the gain-bandwidth."""
    laws = []
    for angle in np.pi * (2 * np.arange(4) + 1) / 16:
        pole = 2e4 * np.pi * np.sinh(np.arcsinh(1 / 0.3493) / 8 + 1j * (np.pi / 2 - angle))
        laws += [_uniform(9.9e3, 10.1e3)] * 2  # ohm
        laws += [stats.norm(c, 0.015 * c) for c in (1e-4 / pole.real, 1e-4 * (1 / pole).real)]  # F
        laws += [_lognormal(1e7, 0.25)]  # Hz
    return laws


def _filter_margins(x):
    """Too much gain at 14 frequencies of the pass band, too little, then 3 of the stop band."""
    loss = np.ones((len(x), len(_MASK_S)))
    for r1, r2, c1, c2, bandwidth in x.T.reshape(4, 5, -1, 1):
        lag = _MASK_S / (2 * np.pi) * (1 / bandwidth)
        passive = 1 + _MASK_S * (c2 * (r1 + r2)) + _MASK_S**2 * (r1 * r2 * c1 * c2)
        stage = (1 + lag) * passive + _MASK_S * (r1 * c1) * lag
        loss *= stage.real**2 + stage.imag**2
    gain = -10 * np.log10(loss)  # dB
    stop = 1 + (gain[:, 14:] + np.array([25.3, 34.5, 48.5])) / 4
    return MASK_LIMIT - np.hstack([gain[:, :14] / 4.5, -gain[:, :14] / 2.1, stop])


# timing: 12 ranks of 20 two-input gates at a low supply, with delays by the alpha-power law.

CLOCK_LIMIT = 940.0  # ps
_GATE = np.arange(240).reshape(12, 20)
_GATE_DELAY = 8.0 + 6.0 * (_GATE**2 * 0.618034 % 1)  # ps at a drive of 1 V
_SECOND_INPUT = (7 * _GATE + 3 * (_GATE // 20) + 1) % 20  # the first is the gate straight before
_TIMING_INPUTS = (
    [stats.norm(0.33, 0.035)] * 240  # threshold of each gate, V
    + [stats.norm(0, 0.006), _uniform(0.69, 0.71)]  # the die's shift in threshold; supply, V
    + [_lognormal(1, 0.02)]  # factor on the capacitances
)


def _timing_margins(x):
    """The slack at each of the 20 outputs."""
    drive = np.maximum(x[:, 241] - x[:, 240] - x[:, :240].T, 0.02)  # leakage keeps it switching
    delay = (1 / (drive * np.sqrt(drive))).reshape(12, 20, -1)
    arrival = np.zeros((20, len(x)))
    for rank in range(12):
        arrival = np.maximum(arrival, arrival[_SECOND_INPUT[rank]])
        arrival += _GATE_DELAY[rank, :, None] * delay[rank]
    return CLOCK_LIMIT - (arrival * x[:, 241] / 0.7 * x[:, 242]).T


# pipe_network: a looped water main of 4 by 4 nodes, 400 m apart, fed at one corner.

HEAD_LIMIT = 20.0  # m
_PIPES = _grid(4, 4)
_INCIDENCE = np.eye(16)[_PIPES[:, 0]] - np.eye(16)[_PIPES[:, 1]]
_BORES = np.array([0.25, 0.2, 0.15, 0.15, 0.125, 0.1])[_PIPES[:, 0] // 4 + _PIPES[:, 0] % 4]  # m
_GROUND = np.array([10, 16, 18, 18, 16, 17, 16, 15, 18, 16, 14, 12, 18, 15, 12, 7.0])  # m
_PIPE_INPUTS = (
    [_lognormal(0.028, 0.3)] * 24  # friction factors
    + [_gumbel(7e-3, 0.3)] * 16  # demands, m3/s
    + [_uniform(52, 55), _lognormal(1, 0.04)]  # level of the reservoir, m; factor on all demands
)


def _pipe_margins(x):
    """The pressure head at each node, by five Newton steps on heads and flows together."""
    resistance = x[:, :24] * (8 * 400 / (9.81 * np.pi**2 * _BORES**5))
    demand = x[:, 24:40] * x[:, 41:]
    feed = np.zeros_like(demand)
    feed[:, 0] = 0.2  # m2/s, from the reservoir
    flow = _potentials(_PIPES, resistance**-0.5, feed, -demand) @ _INCIDENCE.T / resistance**0.5
    for _ in range(5):
        conductance = 0.5 / (resistance * np.maximum(np.abs(flow), 1e-5))
        head = _potentials(_PIPES, conductance, feed, -demand - 0.5 * flow @ _INCIDENCE)
        flow = 0.5 * flow + conductance * (head @ _INCIDENCE.T)
    return x[:, 40:41] + head - _GROUND - HEAD_LIMIT


# crack_growth: edge cracks at four welds of a 100 mm strip, by the Paris law with a threshold.

LIFE_LIMIT = 2.5e5  # cycles
_BLOCK_SHARES = 0.5 ** np.arange(8) / (0.5 ** np.arange(8)).sum()
_CRACK_INPUTS = (
    [_lognormal(3e-4, 0.6)] * 4  # initial depths, m
    + [_lognormal(6e-12, 0.4)] * 4  # Paris coefficients, m a cycle at 1 MPa m^0.5
    + [_lognormal(k, 0.12) for k in (1.5, 1.45, 1.4, 1.35)]  # stress concentrations
    + [_lognormal(s, 0.12) for s in np.linspace(30, 100, 8)]  # stress ranges of eight blocks, MPa
    + [_uniform(2, 4), _weibull(70, 7)]  # threshold and toughness, MPa m^0.5
    + [_gumbel(150, 0.1)]  # peak stress, MPa
)


@njit(error_model="numpy")
def _lives(x):
    """Cycles until the first weld breaks, by the midpoint rule in the logarithm of the depth."""
    lives = np.full(len(x), np.inf)
    for p in range(len(x)):
        for weld in range(4):
            notch = x[p, 8 + weld]
            critical = min((x[p, 21] / (1.3 * notch * x[p, 22])) ** 2 / np.pi, 0.05)
            step = np.log(critical / x[p, weld]) / 16
            growth, life = np.exp(step), 0.0
            depth = x[p, weld] * np.sqrt(growth)
            for _ in range(16):
                unit = notch * (1.12 + 680 * depth**2) * np.sqrt(np.pi * depth)
                rate = 0.0
                for block in range(8):
                    cube = (unit * x[p, 12 + block]) ** 3
                    rate += _BLOCK_SHARES[block] * max(cube - x[p, 20] ** 3, 0.02 * cube)
                life += depth * step / (x[p, 4 + weld] * rate)
                depth *= growth
            lives[p] = min(lives[p], max(life, 0.0))
    return lives


def _crack_growth(x):
    return _lives(np.ascontiguousarray(x)) - LIFE_LIMIT


# fibre_bundle: a cable of 80 brittle wires that share the load equally (a Daniels system).

_WIRE, _CABLE_LOAD = _weibull(10, 5), _lognormal(385, 0.04)  # kN


def _fibre_bundle(x):
    return (np.sort(x[:, :80], axis=1) * np.arange(80, 0, -1)).max(axis=1) - x[:, 80]


# shaft_resonance: a free line of twelve discs, driven at one end between two torsional modes.

TORQUE_LIMIT = 3.5  # kN m
_SHAFT_INPUTS = (
    [stats.norm(10, 0.4)] * 12  # inertias, kg m2
    + [_lognormal(2e6, 0.12)] * 11  # stiffnesses, N m/rad
    + [stats.norm(284, 9), _lognormal(0.02, 0.3)]  # frequency, rad/s; loss factor
    + [_lognormal(1, 0.1)]  # driving torque, kN m
)


def _shaft_resonance(x):
    """Holzer's method, from the far end. The response is the greatest torque in any shaft."""
    inertia = x[:, :12].T * x[:, 23] ** 2
    flexibility = 1 / x[:, 12:23].T * (1 / (1 + 1j * x[:, 24]))
    angle, torque, peak = 1.0, inertia[0], 0.0
    for k in range(11):
        peak = np.maximum(peak, np.abs(torque))
        angle = angle - torque * flexibility[k]
        torque = torque + inertia[k + 1] * angle
    return TORQUE_LIMIT - x[:, 25] * peak / np.abs(torque)


# settlement_noisy: four footings in a row, 6 m apart, on five 2 m layers of overconsolidated clay.

SETTLEMENT_LIMIT = 55.0  # mm between neighbours
SETTLEMENT_NOISE = 0.2  # mm, the solver's standard deviation
_DEPTHS = np.arange(1.0, 10, 2)
_OVERBURDEN = np.tile(20 + 9 * _DEPTHS, 4)  # kPa
_OFFSETS = 6.0 * np.subtract.outer(np.arange(4), np.arange(4))[..., None]
_SPREAD = (  # kPa under each footing for a kN on each: Boussinesq, from 1.5 m above the base
    1.5 / np.pi * (_DEPTHS + 1.5) ** 3 / (_OFFSETS**2 + (_DEPTHS + 1.5) ** 2) ** 2.5
).reshape(4, 20)
_SETTLEMENT_INPUTS = (
    [_lognormal(0.1, 0.25)] * 20  # compression ratios, by footing and layer
    + [_lognormal(2.2, 0.2)] * 20  # overconsolidation ratios
    + [_gumbel(290, 0.12)] * 4  # loads, kN
    + [_uniform(0.1, 0.2)]  # recompression over compression
)


def _last_digits(x):
    """Uniform noise of unit variance that any bit of any input changes, whatever the batch."""
    bits = np.ascontiguousarray(x, dtype=np.float64).view(np.uint64)
    mixed = (bits * np.arange(1, 2 * x.shape[1], 2, dtype=np.uint64)).sum(axis=1)
    for _ in range(3):
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
    return np.sqrt(12) * (mixed / 2.0**64 - 0.5)


def _settlement_noisy(x):
    ratio = 1 + x[:, 40:44] @ _SPREAD / _OVERBURDEN
    virgin = np.log10(np.maximum(ratio / np.maximum(x[:, 20:40], 1), 1))
    strain = x[:, :20] * (virgin + x[:, 44:] * (np.log10(ratio) - virgin))
    step = np.abs(np.diff(2e3 * strain.reshape(-1, 4, 5).sum(axis=2))).max(axis=1)
    return SETTLEMENT_LIMIT - step - SETTLEMENT_NOISE * _last_digits(x)


# reactor: an hour of a cooled, stirred tank with an exothermic reaction, which can run away.

REACTOR_LIMIT = 400.0  # K
_REACTOR_INPUTS = (
    [_lognormal(1, 0.2)] * 60  # strength of the feed in each minute
    + [stats.norm(346.5, 3.5)] * 60  # temperature of the coolant in each minute, K
    + [_lognormal(0.02, 0.04), _lognormal(0.4, 0.03)]  # rate at 350 K and cooling, both a minute
    + [stats.norm(200, 3), _uniform(340, 346)]  # adiabatic rise and the feed's temperature, K
)


def _reactor_margins(x):
    """The temperature after each minute, by three semi-implicit steps. Residence is 10 minutes."""
    x, h = np.ascontiguousarray(x.T), 1 / 3
    rate, cooling, rise, inlet = x[120:]
    left, heat = np.full_like(rate, 0.87), np.full_like(rate, 347.0)
    history, exchange = np.empty((60, len(rate))), 1 + h * (0.1 + cooling)
    for minute in range(60):
        fed, brought = h * 0.1 * x[minute], h * (0.1 * inlet + cooling * x[60 + minute])
        for _ in range(3):
            reacting = h * rate * np.exp(9000 / 350 - 9000 / heat)
            left = (left + fed) / (1 + h * 0.1 + reacting)
            heat = (heat + brought + rise * reacting * left) / exchange
        history[minute] = heat
    return REACTOR_LIMIT - history.T


MODELS = [
    Model(
        name="frame_drift",
        marginals=_FRAME_INPUTS,
        g=_least(_frame_margins),
        margins=_frame_margins,
        pf=1.391e-5,
        pf_rel_err=0.014,
        subset_calls=210_000,
        note=(
            "Drift of any storey of a frame under wind, amplified by P-delta. About ten storeys "
            "compete, low and high. Truth: 140 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="frame_collapse",
        marginals=_COLLAPSE_INPUTS,
        g=_least(_collapse_margins),
        margins=_collapse_margins,
        pf=1.079e-6,
        pf_rel_err=0.002,
        subset_calls=810_000,
        note=(
            "Beam, sway and combined mechanisms of a plastic frame. Each Gumbel load has a region "
            "of its own. Truth: importance sampling about nine centres, on 3 million points; 360 "
            "runs of subset simulation gave 1.055e-6, to 1.5%."
        ),
    ),
    Model(
        name="plate",
        marginals=_PLATE_INPUTS,
        g=_plate,
        margins=None,
        pf=9.766e-5,
        pf_rel_err=0.014,
        subset_calls=160_000,
        note=(
            "Greatest deflection of a long plate with a lognormal field of thickness. A thin patch "
            "anywhere along it can fail it. Truth: 140 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="hotspot_rounded",
        marginals=_HOTSPOT_INPUTS,
        g=_hotspot_rounded,
        margins=None,
        pf=4.343e-5,
        pf_rel_err=0.014,
        subset_calls=180_000,
        note=(
            "The hottest cell of a die, under one of four cores, printed to three digits: steps of "
            "0.1 K below 100 C and of 1 K above, in a scatter of 5 K. g can be exactly zero, which "
            "fails. Truth: 120 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="filter_mask",
        marginals=_filter_inputs(),
        g=_least(_filter_margins),
        margins=_filter_margins,
        pf=4.063e-4,
        pf_rel_err=0.015,
        subset_calls=180_000,
        note=(
            "Gain of an active filter against a mask. The sharpest stage's peak can move either "
            "way, so the pass band's edge and the stop band compete. Truth: 140 runs of subset "
            "simulation at fixed levels."
        ),
    ),
    Model(
        name="timing",
        marginals=_TIMING_INPUTS,
        g=_least(_timing_margins),
        margins=_timing_margins,
        pf=3.125e-6,
        pf_rel_err=0.015,
        subset_calls=310_000,
        note=(
            "The longest path to each output of a network of gates: maxima of sums of skewed "
            "delays, over many paths that share gates. Truth: 160 runs of subset simulation at "
            "fixed levels."
        ),
    ),
    Model(
        name="pipe_network",
        marginals=_PIPE_INPUTS,
        g=_least(_pipe_margins),
        margins=_pipe_margins,
        pf=2.400e-4,
        pf_rel_err=0.015,
        subset_calls=210_000,
        note=(
            "Pressure at each node of a looped main with quadratic losses. The three corners away "
            "from the feed compete. Truth: 160 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="crack_growth",
        marginals=_CRACK_INPUTS,
        g=_crack_growth,
        margins=None,
        pf=9.376e-6,
        pf_rel_err=0.004,
        subset_calls=15_000_000,
        note=(
            "Life in cycles, which spans decades. Fast growth at one of four welds governs near "
            "the median, but most failures come from low toughness, which hardly shows there and "
            "ends in a plateau at zero life. Subset simulation seldom finds that region, so its "
            "calls are a rough figure. Truth: importance sampling about six centres, on 3 million "
            "points; 600 runs of subset simulation gave 9.8e-6, to 5%."
        ),
    ),
    Model(
        name="fibre_bundle",
        marginals=[_WIRE] * 80 + [_CABLE_LOAD],
        g=_fibre_bundle,
        margins=None,
        pf=1.742e-7,
        pf_rel_err=0.0,
        subset_calls=790_000,
        note=(
            "Strength of a bundle of Weibull wires, from their order statistics: symmetric in 80 "
            "inputs, with kinks everywhere. Truth: exact, by a recursion on the number of broken "
            "wires and quadrature over the load; 40 runs of subset simulation gave 1.77e-7, to 4%."
        ),
    ),
    Model(
        name="shaft_resonance",
        marginals=_SHAFT_INPUTS,
        g=_shaft_resonance,
        margins=None,
        pf=5.155e-5,
        pf_rel_err=0.014,
        subset_calls=270_000,
        note=(
            "Vibratory torque of a shaft line driven between two modes. Nearly flat at the median, "
            "with a resonant ridge on either side, beyond which it is safe again. Truth: 180 runs "
            "of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="settlement_noisy",
        marginals=_SETTLEMENT_INPUTS,
        g=_settlement_noisy,
        margins=None,
        pf=5.810e-4,
        pf_rel_err=0.014,
        subset_calls=140_000,
        note=(
            "Differential settlement of neighbouring footings, any of which can pass its "
            "preconsolidation stress. Noise from the inputs' last digits, 3% of the scatter, "
            "spoils small differences. Truth: 120 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="reactor",
        marginals=_REACTOR_INPUTS,
        g=_least(_reactor_margins),
        margins=_reactor_margins,
        pf=4.148e-5,
        pf_rel_err=0.015,
        subset_calls=280_000,
        note=(
            "Thermal runaway of a stirred tank under a varying feed and coolant. It can ignite at "
            "almost any time, and the response then climbs a cliff. Margins are by time step. "
            "Truth: 180 runs of subset simulation at fixed levels."
        ),
    ),
]


if __name__ == "__main__":
    import sys

    from truth import importance, report

    def _bundle_exact():
        """It breaks if, for every k, at least k wires are weaker than the load over 81 - k."""
        nodes, weights = special.roots_hermitenorm(40)
        count, pf = np.arange(81), 0.0
        for load, weight in zip(
            _CABLE_LOAD.median() * np.exp(_CABLE_LOAD.args[0] * nodes), weights, strict=True
        ):
            breaking = -np.expm1(np.diff(_WIRE.logsf(load / count[:0:-1]), prepend=0))
            broken = np.eye(81)[0]
            for k, p in enumerate(breaking, 1):
                broken = broken @ stats.binom.pmf(count - count[:, None], 80 - count[:, None], p)
                broken[:k] = 0
            pf += weight * broken[80]
        return pf / weights.sum()

    WELDS = [{k: 2, 4 + k: 2.5, 8 + k: 2.5} for k in range(4)]
    OTHER_METHODS = {
        "frame_collapse": lambda m: importance(m, [{j: 4.5, 24: -1} for j in range(15, 24)]),
        "crack_growth": lambda m: importance(m, [*WELDS, {21: -4.3}, {21: -3.5, 22: 2}]),
        "fibre_bundle": lambda m: f"exact {_bundle_exact():.4e}",
    }
    report(MODELS, sys.argv[1:], OTHER_METHODS)
