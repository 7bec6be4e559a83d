"""The algorithms that run on any problem, by the name that `solver.algorithm` gives."""

from jaxrail.search.solver import Solver
from jaxrail.search.solvers.alns import AdaptiveLargeNeighbourhood, CooledLargeNeighbourhood
from jaxrail.search.solvers.annealing import Annealing
from jaxrail.search.solvers.genetic import Genetic
from jaxrail.search.solvers.nsga2 import NonDominatedSorting
from jaxrail.search.solvers.vns import VariableNeighbourhood

ALGORITHMS: dict[str, type[Solver]] = {
    "ga": Genetic,
    "sa": Annealing,
    "alns": AdaptiveLargeNeighbourhood,
    "vns": VariableNeighbourhood,
    "nsga2": NonDominatedSorting,
    "cooled_alns": CooledLargeNeighbourhood,
}
