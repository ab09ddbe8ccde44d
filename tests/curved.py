"""Problems with one curved design point, for comparing FORM and SORM with OpenTURNS."""

from dataclasses import dataclass

import relfw


@dataclass(frozen=True)
class Curved:
    laws: dict
    """By input: the name of its law, its mean and its standard deviation."""
    formula: str
    correlation: float = 0.0
    """Of the Gaussian copula, between the first two inputs."""

    @property
    def matrix(self):
        size = len(self.laws)
        return [
            [1.0 if i == j else self.correlation * (i + j == 1) for j in range(size)]
            for i in range(size)
        ]

    def problem(self, differenced=False):
        laws = {
            name: relfw.distribution(law, mean=mean, std=std)
            for name, (law, mean, std) in self.laws.items()
        }
        copula = relfw.copula("gaussian", kind="copula", correlation=self.matrix)
        exact = relfw.Problem(relfw.Joint(laws, copula=copula), self.formula)
        if differenced:
            return relfw.Problem(exact.inputs, lambda x: exact.provider.evaluate(x, {}))
        return exact


_BAR = {"R": ("lognormal", 200, 20), "S": ("gumbel", 100, 15)}
CURVED = {
    "bar": Curved(_BAR, "R - S"),
    "bar, dependent": Curved(_BAR, "R - S", -0.4),
    "bar, failing mean": Curved(_BAR, "R - 2.6 * S"),
    "shaft": Curved(
        {
            "M": ("gumbel", 900, 150),
            "T": ("normal", 600, 90),
            "fy": ("weibull", 400, 30),
            "D": ("uniform", 40, 0.6),
        },
        "fy - 32000 * sqrt(M^2 + 0.75 * T^2) / (3.1416 * D^3)",
        0.5,
    ),
    "footing": Curved(
        {
            "c": ("gamma", 20, 5),
            "phi": ("beta", 0.52, 0.05),
            "w": ("normal", 18, 1),
            "B": ("lognormal", 1.5, 0.08),
            "q": ("gumbel", 220, 40),
        },
        "(0.9 * c + 0.45 * w * B) * exp(6 * tan(phi)) - q",
        -0.3,
    ),
}
