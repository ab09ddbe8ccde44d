"""The built-in designs, Markov moves and families of proposal densities."""

from collections.abc import Callable

from relfw.plugin import MarkovMove, ProposalFamily, Sampler, hookimpl
from relfw_plugins.samplers import bernstein, families, moves
from relfw_plugins.toolkit.sampling import designs


@hookimpl
def relfw_samplers() -> dict[str, Callable[..., Sampler]]:
    return {
        "independent": designs.Independent,
        "latin-hypercube": designs.LatinHypercube,
        "sobol": designs.Sobol,
    }


@hookimpl
def relfw_markov_moves() -> dict[str, Callable[..., MarkovMove]]:
    return {"conditional": moves.Conditional, "metropolis": moves.Metropolis}


@hookimpl
def relfw_proposal_families() -> dict[str, Callable[..., ProposalFamily]]:
    return {
        "bernstein": bernstein.Bernstein,
        "gaussian": families.Gaussian,
        "gaussian-mixture": families.GaussianMixture,
        "kernels": families.Kernels,
        "vmfn-mixture": families.NakagamiMixture,
    }
