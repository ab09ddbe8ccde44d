"""The built-in limit-state providers and gradient readers."""

from collections.abc import Callable

from relfw.plugin import GradientReader, Provider, Solver, hookimpl
from relfw_adapters.command.readers import JsonReader, ListReader, RegexReader
from relfw_adapters.command.solver import CommandSolver
from relfw_adapters.dakota import DakotaSolver
from relfw_adapters.fmu.solver import FMUSolver
from relfw_adapters.formula import FormulaProvider
from relfw_adapters.python import PythonProvider
from relfw_adapters.su2.solver import SU2Solver
from relfw_adapters.umbridge import UMBridgeSolver


@hookimpl
def relfw_providers() -> dict[str, Callable[..., Provider | Solver]]:
    return {
        "command": CommandSolver,
        "dakota": DakotaSolver,
        "fmu": FMUSolver,
        "formula": FormulaProvider,
        "python": PythonProvider,
        "su2": SU2Solver,
        "umbridge": UMBridgeSolver,
    }


@hookimpl
def relfw_gradient_readers() -> dict[str, Callable[..., GradientReader]]:
    return {"json": JsonReader, "list": ListReader, "regex": RegexReader}
