"""The algorithms, by the name that `solver.algorithm` gives."""

from jaxrail.search.solver import Solver
from jaxrail.search.solvers.alns import AdaptiveLargeNeighbourhood
from jaxrail.search.solvers.annealing import Annealing
from jaxrail.search.solvers.binary_genetic import BinaryGenetic
from jaxrail.search.solvers.cooled_alns import CooledLargeNeighbourhood
from jaxrail.search.solvers.genetic import Genetic
from jaxrail.search.solvers.gradient import Gradient
from jaxrail.search.solvers.nsga2 import NonDominatedSorting
from jaxrail.search.solvers.roulette_annealing import RouletteAnnealing
from jaxrail.search.solvers.vns import VariableNeighbourhood

ALGORITHMS: dict[str, type[Solver]] = {
    "ga": Genetic,
    "sa": Annealing,
    "alns": AdaptiveLargeNeighbourhood,
    "vns": VariableNeighbourhood,
    "nsga2": NonDominatedSorting,
    "gradient": Gradient,
    "binary_ga": BinaryGenetic,
    "cooled_alns": CooledLargeNeighbourhood,
    "roulette_annealing": RouletteAnnealing,
}
