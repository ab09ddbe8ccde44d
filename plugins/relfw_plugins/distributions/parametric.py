"""The usual parametric laws, by their moments or, in the `_own` forms, their native parameters."""

import math
from functools import partial

from relfw.plugin import Constant, Form, InputError, Marginal, Number, Positive
from relfw_plugins.distributions.closed_forms import (
    Gumbel,
    Lognormal,
    Normal,
    Power,
    Triangular,
    Uniform,
)
from relfw_plugins.distributions.extremes import GeneralizedExtreme, GeneralizedPareto
from relfw_plugins.distributions.forms import Forms, by_moments, moved


def _stock(
    name: str, shapes: tuple[float, ...], loc: float, scale: float, top: float = math.inf
) -> Marginal:
    from relfw_plugins.distributions.from_scipy import stock  # scipy.stats is slow to import

    return stock(name, shapes, loc, scale, top)


def _known(law: Marginal, name: str, **own: float) -> Marginal:
    return law.known_as(Form(name, own), *by_moments(name, **own))


def _excess(mean: float, bound: float) -> float:
    if not mean > bound:
        raise InputError(
            f"mean cannot be {mean:g}; it should be greater than {bound:g}, where this "
            "distribution starts."
        )
    return mean - bound


def _width(lower: float, upper: float) -> float:
    if not 0 < upper - lower < math.inf:
        raise InputError(f"lower is {lower:g} and upper is {upper:g}; lower should be the smaller.")
    return upper - lower


def _normal(mean: Number, std: Positive) -> Marginal:
    return Normal(mean, std)


def _normal_own(loc: Number, scale: Positive) -> Marginal:
    return Normal(loc, scale)


def _lognormal(mean: Number, std: Positive, shift: Number = 0.0) -> Marginal:
    variance = math.log1p((std / _excess(mean, shift)) ** 2)
    return _lognormal_of(math.log(mean - shift) - variance / 2, math.sqrt(variance), shift)


def _lognormal_own(mu_log: Number, sigma_log: Positive, shift: Number = 0.0) -> Marginal:
    if abs(mu_log) > 700:
        raise InputError(
            f"mu_log is the mean of the input's logarithm, so it cannot be {mu_log:g}; for the "
            "input's own mean, give mean and std."
        )
    return _lognormal_of(mu_log, sigma_log, shift)


def _lognormal_of(mu_log: float, sigma_log: float, shift: float) -> Marginal:
    law = Lognormal(shift, mu_log, sigma_log)
    return _known(law, "lognormal", mu_log=mu_log, sigma_log=sigma_log, shift=shift)


def _gumbel_own(sign: int, loc: Number, scale: Positive) -> Marginal:
    name = "gumbel-min" if sign > 0 else "gumbel"
    return _known(Gumbel(loc, sign * scale), name, loc=loc, scale=scale)


def _gumbel(sign: int, mean: Number, std: Positive) -> Marginal:
    return moved(partial(_gumbel_own, sign), mean, std)


def _power_own(sign: int, shape: Positive, scale: Positive, loc: Number = 0.0) -> Marginal:
    return _power_of(loc, scale, sign / shape)


def _power_of(loc: float, scale: float, power: float) -> Marginal:
    name = "weibull" if power > 0 else "frechet"
    return _known(Power(loc, scale, power), name, shape=1 / abs(power), scale=scale, loc=loc)


def _power(sign: int, mean: Number, std: Positive, loc: Number = 0.0) -> Marginal:
    from scipy import optimize

    cov, widest = std / _excess(mean, loc), 50 if sign > 0 else 0.5 - 1e-9

    def mismatch(log_power: float) -> float:
        return math.log(Power.cov(sign * math.exp(log_power)) / cov)

    if not Power.cov(1e-100) < cov < Power.cov(sign * widest):
        raise OverflowError
    power = sign * math.exp(
        optimize.brentq(mismatch, math.log(1e-100), math.log(widest), xtol=1e-15)
    )
    return _power_of(loc, (mean - loc) / math.gamma(1 + power), power)


def _gev_own(xi: Number, loc: Number, scale: Positive) -> Marginal:
    return _known(GeneralizedExtreme(loc, scale, xi), "gev", xi=xi, loc=loc, scale=scale)


def _gev(xi: Number, mean: Number, std: Positive) -> Marginal:
    return moved(partial(_gev_own, xi), mean, std)


def _pareto_own(xi: Number, scale: Positive, loc: Number = 0.0) -> Marginal:
    law = GeneralizedPareto(loc, scale, xi)
    return _known(law, "generalized-pareto", xi=xi, scale=scale, loc=loc)


def _pareto(xi: Number, mean: Number, std: Positive) -> Marginal:
    return moved(lambda loc, scale: _pareto_own(xi, scale, loc), mean, std)


def _exponential_own(scale: Positive, loc: Number = 0.0) -> Marginal:
    return Power(loc, scale, 1.0)


def _exponential_by_rate(rate: Positive, loc: Number = 0.0) -> Marginal:
    return Power(loc, 1 / rate, 1.0)


def _rayleigh_own(scale: Positive, loc: Number = 0.0) -> Marginal:
    return Power(loc, scale * math.sqrt(2), 0.5)


def _by_mean(power: float, mean: Number, loc: Number = 0.0) -> Marginal:
    return Power(loc, _excess(mean, loc) / math.gamma(1 + power), power)


def _shifted(power: float, mean: Number, std: Positive) -> Marginal:
    return moved(lambda loc, scale: Power(loc, scale, power), mean, std)


def _gamma_own(shape: Positive, scale: Positive, loc: Number = 0.0) -> Marginal:
    return _known(_stock("gamma", (shape,), loc, scale), "gamma", shape=shape, scale=scale, loc=loc)


def _gamma_by_rate(shape: Positive, rate: Positive, loc: Number = 0.0) -> Marginal:
    return _gamma_own(shape, 1 / rate, loc)


def _gamma_of_scipy(a: Positive, loc: Number = 0.0, scale: Positive = 1.0) -> Marginal:
    return _gamma_own(a, scale, loc)


def _gamma(mean: Number, std: Positive, loc: Number = 0.0) -> Marginal:
    cov = std / _excess(mean, loc)
    return _gamma_own(cov**-2, std * cov, loc)


def _beta_own(
    alpha: Positive, beta: Positive, lower: Number = 0.0, upper: Number = 1.0
) -> Marginal:
    law = _stock("beta", (alpha, beta), lower, _width(lower, upper), upper)
    return _known(law, "beta", alpha=alpha, beta=beta, lower=lower, upper=upper)


def _beta_of_scipy(a: Positive, b: Positive, loc: Number = 0.0, scale: Positive = 1.0) -> Marginal:
    return _beta_own(a, b, loc, loc + scale)


def _beta(mean: Number, std: Positive, lower: Number = 0.0, upper: Number = 1.0) -> Marginal:
    width = _width(lower, upper)
    if not lower < mean < upper:
        raise InputError(
            f"mean cannot be {mean:g} on {lower:g} to {upper:g}; set lower and upper round it."
        )
    widest = math.sqrt((mean - lower) * (upper - mean))
    if not std < widest:
        raise InputError(
            f"With this mean and these bounds, std must be below {widest:.4g}; reduce it."
        )
    total = ((widest / std) ** 2 - 1) / width
    return _beta_own(total * (mean - lower), total * (upper - mean), lower, upper)


def _uniform_own(lower: Number, upper: Number) -> Marginal:
    _width(lower, upper)
    return _known(Uniform(lower, upper), "uniform", lower=lower, upper=upper)


def _uniform_of_scipy(scale: Positive, loc: Number = 0.0) -> Marginal:
    return _uniform_own(loc, loc + scale)


def _uniform(mean: Number, std: Positive) -> Marginal:
    return _uniform_own(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)


def _triangular_own(lower: Number, mode: Number, upper: Number) -> Marginal:
    _width(lower, upper)
    if not lower <= mode <= upper:
        raise InputError(f"mode cannot be {mode:g}; it should lie from lower to upper.")
    return _known(Triangular(lower, mode, upper), "triangular", lower=lower, mode=mode, upper=upper)


def _triangular(mean: Number, std: Positive) -> Marginal:
    return _triangular_own(mean - math.sqrt(6) * std, mean, mean + math.sqrt(6) * std)


def _student_own(df: Positive, loc: Number = 0.0, scale: Positive = 1.0) -> Marginal:
    return _known(_stock("t", (df,), loc, scale), "student", df=df, loc=loc, scale=scale)


def _student(df: Positive, mean: Number, std: Positive) -> Marginal:
    if df <= 2:
        raise InputError(
            f"With df = {df:g} the distribution has no finite std; give loc and scale instead."
        )
    return _student_own(df, mean, std * math.sqrt(1 - 2 / df))


def _constant(value: Number) -> Marginal:
    return Constant(value)


def _constant_by_mean(mean: Number) -> Marginal:
    return Constant(mean)


_LAWS = [
    Forms("normal", "The normal distribution.", _normal, _normal_own),
    Forms(
        "lognormal",
        "The distribution of a positive input whose logarithm is normal.",
        _lognormal,
        _lognormal_own,
        warning=" mean and std are those of the input itself, and mu_log and sigma_log those of "
        'its logarithm. SciPy\'s s, loc and scale belong to the distribution "lognorm".',
    ),
    Forms(
        "gumbel",
        "Gumbel's distribution of largest values.",
        partial(_gumbel, -1),
        partial(_gumbel_own, -1),
    ),
    Forms(
        "gumbel-min",
        "Gumbel's distribution of smallest values.",
        partial(_gumbel, 1),
        partial(_gumbel_own, 1),
    ),
    Forms(
        "weibull",
        "Weibull's distribution of smallest values.",
        partial(_power, 1),
        partial(_power_own, 1),
    ),
    Forms(
        "frechet",
        "Fréchet's distribution of largest values.",
        partial(_power, -1),
        partial(_power_own, -1),
    ),
    Forms(
        "gev",
        "The generalised extreme value distribution of largest values.",
        _gev_own,
        _gev,
        warning=" The shape xi has the sign of the textbooks: above 0, the upper tail is heavy. "
        "It is −c for SciPy's genextreme, and −k for Hosking's k.",
    ),
    Forms(
        "generalized-pareto",
        "The distribution of values above a threshold, which is loc.",
        _pareto_own,
        _pareto,
        warning=" The shape xi has the sign of the textbooks: above 0, the tail is heavy. It is c "
        "for SciPy's genpareto, and −k for Hosking's k.",
    ),
    Forms("gamma", "The gamma distribution.", _gamma, _gamma_own, _gamma_by_rate, _gamma_of_scipy),
    Forms("beta", "The beta distribution, between two bounds.", _beta, _beta_own, _beta_of_scipy),
    Forms("uniform", "The uniform distribution.", _uniform_own, _uniform, _uniform_of_scipy),
    Forms(
        "triangular",
        "The triangular distribution; by moments, a symmetric one.",
        _triangular_own,
        _triangular,
    ),
    Forms(
        "exponential",
        "The exponential distribution; a std shifts it.",
        partial(_by_mean, 1.0),
        partial(_shifted, 1.0),
        _exponential_by_rate,
        _exponential_own,
    ),
    Forms(
        "rayleigh",
        "Rayleigh's distribution; a std shifts it.",
        partial(_by_mean, 0.5),
        partial(_shifted, 0.5),
        _rayleigh_own,
    ),
    Forms("student", "Student's t distribution.", _student, _student_own),
    Forms("constant", "A fixed value.", _constant, _constant_by_mean),
]
LAWS = {law.name: law for law in _LAWS}
ALIASES = {
    **dict.fromkeys(["gaussian", "gauss"], "normal"),
    **dict.fromkeys(["gumbelmax", "gumbellargest"], "gumbel"),
    **dict.fromkeys(["deterministic", "fixed"], "constant"),
    **dict.fromkeys(["generalizedextremevalue", "generalisedextremevalue"], "gev"),
    **dict.fromkeys(["generalisedpareto", "gpd"], "generalized-pareto"),
    "gumbelsmallest": "gumbel-min",
    "studentt": "student",
    "triangle": "triangular",
}
