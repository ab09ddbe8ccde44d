"""Ten further physics models without gradients, and their failure probabilities.

`MODELS` lists them, in the form of `engineering.MODELS`. They were written without running relfw
on them. Inputs are independent and in physical units, but for the weir's field
and the capsule's winds, which are expanded from standard normals.

No probability here comes from relfw. Changing any constant invalidates its model's `pf`, and this
computes it again, for the models named or for all:

    python tests/benchmarks/physics_more.py [name ...]
"""

from __future__ import annotations

import numpy as np
from engineering import NORMAL, Model, _gumbel, _karhunen_loeve, _least, _lognormal
from numba import njit
from physics import _grid, _potentials, _uniform, _weibull
from scipy import special, stats

# power_flow: a meshed grid of 4 by 5 buses, with three stations and three wind farms, by DC flow.

LOADING_LIMIT = 0.92  # the share of a line's rating that may be used
_LINES = _grid(4, 5)
_BUS_LOADS = 30.0 + 10 * (3 * np.arange(20) % 5 + np.arange(20) % 2)  # MW
_STATIONS, _DISPATCH, _FARMS = [1, 13, 15], np.array([0.35, 0.4, 0.25]), [4, 6, 18]


def _line_flows(reactance, load, wind):
    """MW in each line. The stations share the load that the 150 MW farms leave."""
    output = 150 * np.clip((wind**3 - 3**3) / (12**3 - 3**3), 0, 1) * np.clip((28 - wind) / 6, 0, 1)
    injection, slack = -load, np.zeros_like(load)
    injection[:, _FARMS] += output
    injection[:, _STATIONS] -= injection.sum(axis=1, keepdims=True) * _DISPATCH
    slack[:, 0] = 10
    angle = _potentials(_LINES, 1 / reactance, slack, injection)
    return (angle[:, _LINES[:, 0]] - angle[:, _LINES[:, 1]]) / reactance


def _ratings():
    """MW, in steps of 20, from the flows in a calm and in a strong wind."""
    wind = np.repeat([[0.0], [15.0]], 3, axis=1)
    flows = _line_flows(np.full((2, 31), 0.1), np.tile(_BUS_LOADS, (2, 1)), wind)
    return 20 * np.ceil((1.3 * np.abs(flows).max(axis=0) + 20) / 20)


_POWER_INPUTS = (
    [_lognormal(0.1, 0.08)] * 31  # reactances, per unit
    + [stats.norm(rating, 0.05 * rating) for rating in _ratings()]  # MW
    + [stats.norm(load, 0.12 * load) for load in _BUS_LOADS]  # MW
    + [_lognormal(1, 0.12)] * 3  # factor on the wind at each farm
    + [_weibull(8, 2.2), _gumbel(1, 0.05)]  # the region's wind, m/s; factor on all loads
)


def _power_margins(x):
    flows = _line_flows(x[:, :31], x[:, 62:82] * x[:, 86:], x[:, 82:85] * x[:, 85:86])
    return LOADING_LIMIT - np.abs(flows) / x[:, 31:62]


# laminate: the wall of a carbon-epoxy tube, [0/45/-45/90]2s, under membrane loads.

RESERVE_LIMIT = 1.0  # the load factor at which the first ply fails
_LAYUP = [0, 45, -45, 90] * 2 + [90, -45, 45, 0] * 2
_LAMINATE_INPUTS = (
    [stats.norm(angle, 2) for angle in _LAYUP]  # degrees
    + [stats.norm(0.125, 0.006)] * 16  # thicknesses, mm
    + [_weibull(60, 14)] * 16  # strengths in tension across the fibres, MPa
    + [_weibull(85, 18)] * 16  # and in shear
    + [_lognormal(e, 0.06) for e in (1.4e5, 9.5e3, 5e3)]  # moduli along, across and in shear, MPa
    + [_lognormal(s, 0.08) for s in (2000, 1200, 220)]  # fibres pulled, pushed; matrix pushed, MPa
    + [_gumbel(210, 0.12), stats.norm(65, 30), stats.norm(80, 38)]  # axial, hoop, shear, N/mm
)


def _laminate_margins(x):
    """The Tsai-Wu reserve factor of each ply, by classical lamination theory."""
    c, s = np.cos(np.pi / 90 * x[:, :16]), np.sin(np.pi / 90 * x[:, :16])
    e1, e2, shear, pulled, pushed, crushed = x[:, 64:70].T[..., None]
    q11, q22 = (e / (1 - 0.09 * e2 / e1) for e in (e1, e2))
    q12 = 0.3 * q22
    # Strains are the mean normal one, half the difference, and half the shear.
    bulk, skew, deviator = q11 + q22 + 2 * q12, q11 - q22, q11 + q22 - 2 * q12
    excess, t = deviator - 4 * shear, x[:, 16:32]
    terms = [bulk, skew * c, skew * s, 4 * shear + excess * c * c, excess * c * s]
    terms.append(4 * shear + excess * s * s)
    stiffness = np.column_stack([(t * term).sum(axis=1) for term in terms])
    load = np.column_stack([x[:, 70] + x[:, 71], x[:, 70] - x[:, 71], 2 * x[:, 72]])
    strain = np.linalg.solve(stiffness[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]], load[..., None])
    mean, turned = strain[:, 0], c * strain[:, 1] + s * strain[:, 2]
    along = q11 * (mean + turned) + q12 * (mean - turned)
    across = q12 * (mean + turned) + q22 * (mean - turned)
    sliding = 2 * shear * (c * strain[:, 2] - s * strain[:, 1])
    a, b = along / np.sqrt(pulled * pushed), across / np.sqrt(x[:, 32:48] * crushed)
    square = a * a - a * b + b * b + (sliding / x[:, 48:64]) ** 2
    linear = along * (1 / pulled - 1 / pushed) + across * (1 / x[:, 32:48] - 1 / crushed)
    return 2 / (linear + np.sqrt(linear**2 + 4 * square)) - RESERVE_LIMIT


# battery_pack: 48 groups in series, each of three aged cells in parallel, discharged for an hour.

CUTOFF_LIMIT = 3.1  # V
_BATTERY_INPUTS = (
    [_weibull(4.7, 25)] * 144  # capacities, A h
    + [_lognormal(0.03, 0.2)] * 144  # resistances at 25 C, ohm
    + [stats.norm(10, 0.15), _uniform(0.93, 0.97)]  # current, A; initial state of charge
    + [stats.norm(293, 4)]  # temperature, K
)


@njit(error_model="numpy")
def _group_voltages(x):
    """Eight linearly implicit steps, in which the cells of a group share the current."""
    voltages, h = np.empty((len(x), 48)), 1 / 8
    charge, emf, conductance = np.empty(144), np.empty(144), np.empty(144)
    for p in range(len(x)):
        cold = np.exp(2500 * (1 / x[p, 290] - 1 / 298))
        drain, resistance, v = h / x[p, :144], cold * x[p, 144:288], voltages[p]
        charge[:] = x[p, 289]
        for _ in range(8):
            for i in range(144):
                knee = 1 / (max(charge[i], 0.0) + 0.05)
                emf[i] = 3.5 + 0.7 * charge[i] - 0.045 * knee
                conductance[i] = 1 / (resistance[i] + drain[i] * (0.7 + 0.045 * knee**2))
            for k in range(48):
                total, shorted = 0.0, 0.0
                for i in range(3 * k, 3 * k + 3):
                    total += conductance[i]
                    shorted += conductance[i] * emf[i]
                v[k] = (shorted - x[p, 288]) / total
                for i in range(3 * k, 3 * k + 3):
                    charge[i] -= drain[i] * conductance[i] * (emf[i] - v[k])
    return voltages


def _battery_margins(x):
    return _group_voltages(np.ascontiguousarray(x)) - CUTOFF_LIMIT


# flange: a rigid flange with sixteen bolts, tightened by torque, on a gasket that softens as it
# unloads. The pipe carries pressure and bending.

GASKET_LIMIT = 27.0  # kN on a bolt's sector, below which it leaks
_BOLT_ANGLES = np.pi * np.arange(16) / 8
_RIGID = np.stack(
    [np.ones(16), np.sqrt(2) * np.cos(_BOLT_ANGLES), np.sqrt(2) * np.sin(_BOLT_ANGLES)]
)
_FLANGE_INPUTS = (
    [_lognormal(0.18, 0.12)] * 16  # nut factors
    + [_uniform(300, 360)] * 16  # torques, N m
    + [_lognormal(195, 0.05)] * 16  # yield loads, kN
    + [_lognormal(0.2, 0.15), _uniform(0.75, 0.9)]  # gasket's recovery, mm; preload left by creep
    + [_gumbel(4, 0.08), stats.norm(15, 7), stats.norm(0, 7)]  # pressure, MPa; moments, kN m
)


def _flange_margins(x):
    """Leakage at each of the 16 sectors, then yield of each bolt as it is tightened or in use."""
    tightened = x[:, 16:32] / (20 * x[:, :16])
    preload, recovery = tightened * x[:, 49:50], x[:, 48:49]
    seated = 0.5 * preload + 0.25 * (np.roll(preload, 1, axis=1) + np.roll(preload, -1, axis=1))
    outside = (x[:, 50:] * [90, 7.5, 7.5] / 16) @ _RIGID
    opening = np.zeros_like(preload)
    for _ in range(8):  # Newton's method, with the mean tangent for all sectors
        left = np.maximum(1 - opening / recovery, 0)
        residual = outside - 300 * opening - seated * (1 - left**2)
        tangent = 300 + 2 * (seated * left).mean(axis=1, keepdims=True) / recovery
        opening += residual @ _RIGID.T / (16 * tangent) @ _RIGID
    left = 1 - opening / recovery
    gasket = seated * left * np.abs(left)  # negative across a gap
    bolt = np.maximum(tightened, preload + 300 * opening)
    return np.hstack([gasket / GASKET_LIMIT - 1, 1 - bolt / x[:, 32:48]])


# wall_fire: a 150 mm wall of lightweight concrete in eight layers, in a parametric room fire.

WALL_LIMIT = 160.0  # degrees C on the far face
_WALL_INPUTS = (
    [_lognormal(0.5, 0.12)] * 8  # conductivity of each layer when cold, W/(m K)
    + [stats.norm(0.15, 0.005), stats.norm(1400, 60)]  # thickness, m; density, kg/m3
    + [_uniform(0.01, 0.04), _lognormal(9, 0.15)]  # moisture; film on the far face, W/(m2 K)
    + [_gumbel(130, 0.3), _uniform(0.03, 0.09)]  # fire load, MJ/m2; opening factor, m^0.5
    + [_lognormal(1300, 0.1), _uniform(0.6, 0.9)]  # the room's thermal inertia, SI; emissivity
)


def _wall_fire(x):
    """The far face's peak over eight hours, by 48 implicit steps with lagged properties."""
    x = np.ascontiguousarray(x.T)
    thickness, density, moisture, film, fuel, opening, inertia, emissivity = x[8:]
    pace, burning = (opening / inertia * 1160 / 0.04) ** 2, 2e-4 * fuel / opening
    hours = np.arange(1, 49)[:, None] / 6
    t = pace * np.minimum(hours, burning)
    gap = 0.324 * np.exp(-0.2 * t) + 0.204 * np.exp(-1.7 * t) + 0.472 * np.exp(-19 * t)
    fire = np.maximum(1345 - 1325 * gap - 250 * pace * np.maximum(hours - burning, 0), 20)
    heat, peak = np.full_like(x[:8], 20.0), 20.0
    cold, mass = thickness / 16 / x[:8], density * thickness / 8 / 600
    for gas in fire:
        half = cold * (1 + 5e-4 * heat)  # the resistance of half a layer
        store = mass * (900 + moisture * 1.8e4 / (1 + ((heat - 120) / 40) ** 2))  # water boils off
        a, b = gas + 273, heat[0] + 273
        hot = 1 / (half[0] + 1 / (35 + 5.67e-8 * emissivity * (a * a + b * b) * (a + b)))
        link, far = 1 / (half[:-1] + half[1:]), 1 / (half[7] + 1 / film)
        heat *= store
        store[0] += hot
        heat[0] += hot * gas
        for i in range(7):
            share = link[i] / (store[i] + link[i])
            store[i + 1] += share * store[i]
            heat[i + 1] += share * heat[i]
        heat[7] = (heat[7] + 20 * far) / (store[7] + far)
        for i in range(6, -1, -1):
            heat[i] = (heat[i] + link[i] * heat[i + 1]) / (store[i] + link[i])
        peak = np.maximum(peak, 20 + (heat[7] - 20) * far / film)
    return WALL_LIMIT - peak


# miner_fatigue: a monopile's weld over 25 years in ten sea states, by a two-slope S-N curve.

WAVE_STRESS = 0.4  # MPa, the static standard deviation for each metre of wave height
_WAVE_HEIGHTS = 0.4 + 0.7 * np.arange(10)  # m
_SEA_SHARES = np.diff(_weibull(1.7, 1.6).cdf(0.7 * np.arange(11)))
_MINER_INPUTS = (
    [_lognormal(share, 0.2) for share in _SEA_SHARES]  # time in each state
    + [_lognormal(3.6 + 2.6 * np.sqrt(height), 0.07) for height in _WAVE_HEIGHTS]  # peak periods, s
    + [_lognormal(1, 0.12)] * 10  # error of the wave load in each state
    + [stats.norm(0.28, 0.012), _lognormal(0.025, 0.3)]  # natural frequency, Hz; damping
    + [_lognormal(1.15, 0.08), _uniform(0, 0.08)]  # stress concentration; share of wall corroded
    + [stats.norm(12.56, 0.2), _lognormal(1, 0.3)]  # log10 of the S-N constant; damage at failure
)


def _miner_fatigue(x):
    """Rayleigh ranges, from the static and the resonant response to a Pierson-Moskowitz sea."""
    frequency, damping, notch, corroded, log_constant = x[:, 30:35].T[..., None]
    ratio = (x[:, 10:20] * frequency) ** -4
    resonant = np.pi / (4 * damping) * 5 * ratio * np.exp(-1.25 * ratio)  # over the static variance
    rate = np.sqrt(((1.4 / x[:, 10:20]) ** 2 + resonant * frequency**2) / (1 + resonant))
    static = WAVE_STRESS * _WAVE_HEIGHTS * x[:, 20:30] * notch / (1 - corroded)
    scale, knee = static * np.sqrt(8 * (1 + resonant)), 52.6  # MPa; slope 3 above it, 5 below
    z = (knee / scale) ** 2
    above = scale**3 * special.gamma(2.5) * special.gammaincc(2.5, z)
    below = scale**5 / knee**2 * special.gamma(3.5) * special.gammainc(3.5, z)
    cycles = 25 * 3.156e7 * rate * x[:, :10] / x[:, :10].sum(axis=1, keepdims=True)
    return x[:, 35] - (cycles * (above + below) / 10**log_constant).sum(axis=1)


# weir_seepage: a 20 m apron with a 4 m sheet pile at its toe, on 10 m of sand, in cells of 2 m.

SEEPAGE_LIMIT = 1.0  # the factor of safety at which it fails
LOSS_LIMIT = 3.6e-4  # m2/s
_SAND = _grid(20, 5)  # numbered downwards, then downstream
_LOG_PERMEABILITY = 0.7 * np.kron(
    _karhunen_loeve(2.0 * np.arange(20), 12.0), _karhunen_loeve(2.0 * np.arange(5), 3.0)
)
_OPEN = np.where(np.isin(_SAND[:, 0], [70, 71]) & (_SAND[:, 1] >= 75), 0.02, 1.0)  # the pile leaks
_WEIR_INPUTS = (
    [NORMAL] * 100
    + [_gumbel(3.3, 0.1), _lognormal(0.95, 0.1)]  # difference in head, m; critical gradient
    + [stats.norm(4.2, 0.2), _lognormal(5e-5, 0.2)]  # weight, m of water; permeability, m/s
)


def _weir_seepage(x):
    """The least factor of safety: heave at the toe, uplift of the apron, and loss of water."""
    k = np.exp(x[:, :100] @ _LOG_PERMEABILITY)
    resistance = 1 / k
    conductance = 2 * _OPEN / (resistance[:, _SAND[:, 0]] + resistance[:, _SAND[:, 1]])
    bed, source = np.zeros_like(k), np.zeros_like(k)
    bed[:, :25:5] = source[:, :25:5] = 2 * k[:, :25:5]
    bed[:, 75::5] = 2 * k[:, 75::5]
    head = x[:, 100:101] * _potentials(_SAND, np.ascontiguousarray(conductance), bed, source)
    heave, uplift = x[:, 101] / head[:, 75], x[:, 102] / head[:, 25:75:5].mean(axis=1)
    loss = x[:, 103] * (bed[:, 75::5] * head[:, 75::5]).sum(axis=1)  # m2/s
    return np.minimum(np.minimum(heave, uplift), LOSS_LIMIT / loss) - SEEPAGE_LIMIT


# suspension: half a car with a 2.7 m wheelbase, in bounce and pitch on a rough road.

RIDE_LIMITS = np.array([0.43, 0.17, 0.17, 0.009, 0.009])  # m/s2; two shares; two in m
_RIDE_HZ = np.geomspace(0.5, 20, 36)
_RIDE_BANDS, _RIDE_S = _RIDE_HZ * np.log(40) / 35, 2j * np.pi * _RIDE_HZ
_COMFORT = (0.4 + _RIDE_S / 30) / (1 + _RIDE_S / 30 + (_RIDE_S / 38) ** 2)  # greatest near 6 Hz
_SUSPENSION_INPUTS = (
    [_lognormal(2.4e4, 0.06), _lognormal(2.2e4, 0.06)]  # springs, front and rear, N/m
    + [_weibull(1600, 6)] * 2  # dampers, N s/m
    + [_lognormal(2.1e5, 0.1)] * 2  # tyres, N/m
    + [stats.norm(40, 2), stats.norm(36, 2)]  # wheels, kg
    + [_uniform(600, 780), stats.norm(1.25, 0.05)]  # body, kg; its centre behind the front axle, m
    + [stats.norm(1.2, 0.05), stats.norm(22, 2.2)]  # radius of gyration, m; speed, m/s
    + [_lognormal(3e-5, 0.2), _uniform(1.8, 2.3)]  # road's spectrum at 0.1 cycles a metre; slope
)


@njit(error_model="numpy")
def _ride(x):
    """(n, 5) RMS values: weighted acceleration, both tyre loads over the static, both travels."""
    squares = np.zeros((len(x), 5))
    for p in range(len(x)):
        k1, k2, c1, c2, tyre1, tyre2, wheel1, wheel2, mass, front, gyration, speed = x[p, :12]
        rear, unit = 2.7 - front, mass / 2.7**2
        m1, m2 = unit * (rear**2 + gyration**2), unit * (front**2 + gyration**2)
        coupling = unit * (front * rear - gyration**2)
        weight1, weight2 = 9.81 * (mass * rear / 2.7 + wheel1), 9.81 * (mass * front / 2.7 + wheel2)
        for i, hertz in enumerate(_RIDE_HZ):
            s, s2 = 2j * np.pi * hertz, -((2 * np.pi * hertz) ** 2)
            road = x[p, 12] * (10 * hertz / speed) ** -x[p, 13] / speed * _RIDE_BANDS[i]
            delay = np.exp(-2.7 / speed * s)
            free1, free2 = tyre1 + wheel1 * s2, tyre2 + wheel2 * s2
            share1, share2 = 1 / (1 + free1 / (k1 + c1 * s)), 1 / (1 + free2 / (k2 + c2 * s))
            a1, a2, a12 = share1 * free1 + m1 * s2, share2 * free2 + m2 * s2, coupling * s2
            f1, f2, inverse = share1 * tyre1, share2 * tyre2 * delay, 1 / (a1 * a2 - a12**2)
            body1, body2 = (a2 * f1 - a12 * f2) * inverse, (a1 * f2 - a12 * f1) * inverse
            hub1 = share1 * body1 + f1 / (k1 + c1 * s)
            hub2 = share2 * body2 + f2 / (k2 + c2 * s)
            seat = _COMFORT[i] * s2 * (body1 + body2) / 2
            load1, load2 = tyre1 / weight1 * (hub1 - 1), tyre2 / weight2 * (hub2 - delay)
            for j, response in enumerate((seat, load1, load2, body1 - hub1, body2 - hub2)):
                squares[p, j] += road * (response.real**2 + response.imag**2)
    return np.sqrt(squares)


def _suspension(x):
    return (1 - _ride(np.ascontiguousarray(x)) / RIDE_LIMITS).min(axis=1)


# flood_rounded: a storm of 36 hours on 120 km2, routed through a reservoir with a free spillway.

CREST_LIMIT = 3.0  # m above the spillway
_FLOOD_INPUTS = (
    [
        _lognormal(0.25 + np.exp(-(((hour - 20) / 6) ** 2)), 0.8) for hour in range(36)
    ]  # rain's pattern
    + [_gumbel(90, 0.25), _lognormal(80, 0.35)]  # its depth and the soil's retention, mm
    + [_lognormal(2, 0.2), stats.norm(2, 0.1)]  # lag of a store, h; weir coefficient, m^0.5/s
    + [_uniform(-1.5, 0.3), _lognormal(8, 0.4)]  # initial level, m; base flow, m3/s
)


@njit(error_model="numpy")
def _peak_levels(x):
    """Curve-number runoff, three linear stores, and a level pool, in half-hour steps."""
    peaks = np.empty(len(x))
    for p in range(len(x)):
        depth, retention, lag, weir, level, base = x[p, 36:]
        unit, passed = depth / x[p, :36].sum() / 2, -np.expm1(-0.5 / lag)
        rain = runoff = first = second = third = 0.0
        peaks[p] = level
        for step in range(110):
            rain += unit * x[p, step // 2] if step < 72 else 0.0
            excess = max(rain - 0.2 * retention, 0.0)
            fresh = excess**2 / (excess + retention) - runoff
            runoff += fresh
            first += passed * (fresh * 1.2e5 / 1800 - first)
            second += passed * (first - second)
            third += passed * (second - third)
            over = max(level, 0.0)
            spill = 30 * weir * np.sqrt(over)  # m2/s
            level += (base + third - spill * over) / (
                1.2e6 * (1 + 0.1 * over) / 1800 + 0.75 * spill
            )
            peaks[p] = max(peaks[p], level)
    return peaks


def _flood_rounded(x):
    return CREST_LIMIT - np.round(_peak_levels(np.ascontiguousarray(x)), 2)


# landing_noisy: a capsule falls from 30 km through winds and densities tabled every 2 km.

MISS_LIMIT = 3800.0  # m
LANDING_TOLERANCE = 1.0  # m/s, the integrator's error in a step
_AIM = 19_700.0  # m downrange
_LANDING_INPUTS = (
    [NORMAL] * 32  # gusts downrange, then across
    + [_lognormal(1, 0.04)] * 16  # factor on the density at each level
    + [stats.norm(700, 8), stats.norm(0, 5), stats.norm(-300, 5)]  # velocity, m/s
    + [_lognormal(300, 0.03), _weibull(20, 2.5)]  # ballistic coefficient, kg/m2; jet stream, m/s
    + [_uniform(-0.8, 0.8)]  # the jet's bearing, rad
)


@njit(error_model="numpy")
def _slopes(height, across, down, wind, drag):
    """The change of the horizontal (complex) and downward velocities for a metre of fall."""
    k = min(int(height / 2000), 14)
    part = height / 2000 - k
    air = across - wind[k] - part * (wind[k + 1] - wind[k])
    braking = (drag[k] + part * (drag[k + 1] - drag[k])) * np.sqrt(
        air.real**2 + air.imag**2 + down**2
    )
    return -braking / down * air, 9.81 / down - braking


@njit(error_model="numpy")
def _landings(x, tolerance):
    """By the adaptive Bogacki-Shampine pair, whose choice of steps makes the result jagged."""
    points, wind, drag = np.zeros(len(x), np.complex128), np.empty(16, np.complex128), np.empty(16)
    levels = 2.0 * np.arange(16)
    density, jet = 1.225 * np.exp(-levels / 7.2), np.exp(-(((levels - 11) / 6) ** 2))
    for p in range(len(x)):
        gust, stream = 0j, x[p, 52] * np.exp(1j * x[p, 53])
        for k in range(16):
            gust = 0.6 * gust + (4.0 if k else 5.0) * complex(x[p, k], x[p, 16 + k])
            wind[k], drag[k] = gust + stream * jet[k], density[k] * x[p, 32 + k] / (2 * x[p, 51])
        height, h, v, w = 3e4, 1e3, complex(x[p, 48], x[p, 49]), -x[p, 50]
        a1, b1 = _slopes(height, v, w, wind, drag)
        while height > 0:
            h = min(h, height)
            v2, w2 = v + h / 2 * a1, w + h / 2 * b1
            a2, b2 = _slopes(height - h / 2, v2, w2, wind, drag)
            v3, w3 = v + 0.75 * h * a2, w + 0.75 * h * b2
            a3, b3 = _slopes(height - 0.75 * h, v3, w3, wind, drag)
            v4, w4 = v + h / 9 * (2 * a1 + 3 * a2 + 4 * a3), w + h / 9 * (2 * b1 + 3 * b2 + 4 * b3)
            a4, b4 = _slopes(height - h, v4, w4, wind, drag)
            da, db = -5 * a1 + 6 * a2 + 8 * a3 - 9 * a4, -5 * b1 + 6 * b2 + 8 * b3 - 9 * b4
            error = h / 72 * np.sqrt(da.real**2 + da.imag**2 + db**2) / tolerance
            if error <= 1:
                points[p] += h / 9 * (2 / w * v + 3 / w2 * v2 + 4 / w3 * v3)
                height, v, w, a1, b1 = height - h, v4, w4, a4, b4
            h *= min(max(0.2, 0.9 * error ** (-1 / 3)), 4.0)
    return points


def _landing_noisy(x):
    return MISS_LIMIT - np.abs(_landings(np.ascontiguousarray(x), LANDING_TOLERANCE) - _AIM)


MODELS = [
    Model(
        name="power_flow",
        marginals=_POWER_INPUTS,
        g=_least(_power_margins),
        margins=_power_margins,
        pf=5.246e-4,
        pf_rel_err=0.020,
        subset_calls=140_000,
        note=(
            "Overload of any line of a grid. About seven lines compete, mostly at a high load in a "
            "calm, where the wind farms' power curve is flat. Truth: 60 runs of subset simulation "
            "at fixed levels."
        ),
    ),
    Model(
        name="laminate",
        marginals=_LAMINATE_INPUTS,
        g=_least(_laminate_margins),
        margins=_laminate_margins,
        pf=6.972e-6,
        pf_rel_err=0.020,
        subset_calls=340_000,
        note=(
            "First-ply failure of a laminate with Weibull strengths. Any of the four plies that "
            "shear pulls across their fibres can fail, and less often those at 90 degrees. Truth: "
            "100 runs of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="battery_pack",
        marginals=_BATTERY_INPUTS,
        g=_least(_battery_margins),
        margins=_battery_margins,
        pf=7.439e-5,
        pf_rel_err=0.020,
        subset_calls=240_000,
        note=(
            "Voltage of each group of cells at the end of a discharge. The 48 groups are alike, "
            "and a weak one falls down the knee of its voltage curve. Truth: 80 runs of subset "
            "simulation at fixed levels."
        ),
    ),
    Model(
        name="flange",
        marginals=_FLANGE_INPUTS,
        g=_least(_flange_margins),
        margins=_flange_margins,
        pf=2.534e-6,
        pf_rel_err=0.003,
        subset_calls=1_500_000,
        note=(
            "Leakage or bolt yield of a flange. Yield of any of 16 bolts governs near the median, "
            "but leakage on the side that bending opens takes over in the tail. Truth: importance "
            "sampling about 26 centres, on 3 million points; 420 runs of subset simulation gave "
            "2.60e-6, to 2%."
        ),
    ),
    Model(
        name="wall_fire",
        marginals=_WALL_INPUTS,
        g=_wall_fire,
        margins=None,
        pf=6.093e-5,
        pf_rel_err=0.020,
        subset_calls=230_000,
        note=(
            "Peak temperature behind a wall, with radiation, moisture and a fire that burns out. "
            "Smooth, with one region: a large fire load and little ventilation. Truth: 80 runs of "
            "subset simulation at fixed levels."
        ),
    ),
    Model(
        name="miner_fatigue",
        marginals=_MINER_INPUTS,
        g=_miner_fatigue,
        margins=None,
        pf=8.816e-7,
        pf_rel_err=0.003,
        subset_calls=16_000_000,
        note=(
            "Miner's capacity less the damage. The capacity governs near the median, but the "
            "damage spans decades, and failures come with low damping and a weak weld. Smooth. "
            "Subset simulation is slow to turn that way, so its calls are a rough figure. Truth: "
            "importance sampling about two centres, on 3 million points; 600 runs of subset "
            "simulation gave 9.3e-7, to 5.5%."
        ),
    ),
    Model(
        name="weir_seepage",
        marginals=_WEIR_INPUTS,
        g=_weir_seepage,
        margins=None,
        pf=3.017e-5,
        pf_rel_err=0.018,
        subset_calls=240_000,
        note=(
            "The least of three factors of safety of a weir on a lognormal field of permeability. "
            "Uplift governs near the median, and heave joins it in the tail. Truth: 100 runs of "
            "subset simulation at fixed levels."
        ),
    ),
    Model(
        name="suspension",
        marginals=_SUSPENSION_INPUTS,
        g=_suspension,
        margins=None,
        pf=4.412e-4,
        pf_rel_err=0.020,
        subset_calls=180_000,
        note=(
            "The worst of five RMS responses of a car. Comfort governs near the median; a worn "
            "damper at either axle fails it by tyre load or travel. Truth: 80 runs of subset "
            "simulation at fixed levels."
        ),
    ),
    Model(
        name="flood_rounded",
        marginals=_FLOOD_INPUTS,
        g=_flood_rounded,
        margins=None,
        pf=4.362e-4,
        pf_rel_err=0.017,
        subset_calls=140_000,
        note=(
            "Peak level of a reservoir, printed to a centimetre in a scatter of 0.4 m. One region, "
            "led by the Gumbel depth of rain. g can be exactly zero, which fails. Truth: 80 runs "
            "of subset simulation at fixed levels."
        ),
    ),
    Model(
        name="landing_noisy",
        marginals=_LANDING_INPUTS,
        g=_landing_noisy,
        margins=None,
        pf=2.183e-6,
        pf_rel_err=0.018,
        subset_calls=410_000,
        note=(
            "Distance of a landing from its aim, which can miss in any direction, though mostly "
            "with a strong jet stream. The integrator's steps add about 15 m of noise to a scatter "
            "of 700 m each way. Truth: 140 runs of subset simulation at fixed levels."
        ),
    ),
]


if __name__ == "__main__":
    import sys

    from truth import importance, report

    BOLTS = [{k: -4.5, 16 + k: 1, 32 + k: -2} for k in range(16)]
    LEAKS = [{k: 2, 49: -1, 50: p, 51: 4 - p} for k in (14, 15, 0, 1, 2) for p in (1, 3)]
    OTHER_METHODS = {
        "flange": lambda m: importance(m, BOLTS + LEAKS),
        "miner_fatigue": lambda m: importance(m, [{35: -4}, {31: -3, 32: 1.5, 34: -2, 35: -2}]),
    }
    report(MODELS, sys.argv[1:], OTHER_METHODS, target=0.02)
