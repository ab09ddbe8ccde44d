"""Stands in for your model: the tip of a cantilever, under a load that grows over one second."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Cantilever(Fmi2Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.E, self.F, self.tip = 210e9, 1000.0, 0.0
        tunable = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.tunable}
        self.register_variable(Real("E", **tunable))
        self.register_variable(Real("F", **tunable))
        self.register_variable(Real("tip", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.tip = min(time + step, 1.0) * self.F * 2.0**3 / (3 * self.E * 1e-6)
        return self.tip < 0.1  # past that, linear theory does not hold
