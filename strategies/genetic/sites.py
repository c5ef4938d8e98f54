"""The candidates as genes."""

from collections.abc import Iterable

import numpy as np

from placement import Problem
from placement.arrays import Bools

Genome = Bools  # True where a candidate has a device


class Sites:
    """The candidates in depth-first order, so that a run of genes is a part of the grid."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._buses = sorted(problem.candidates, key=problem.grid.node_of_bus.__getitem__)
        self.size = len(self._buses)
        self.costs = np.array([problem.cost([bus]) for bus in self._buses])
        self.free = self.costs == 0  # always taken while evolving, since a device does no harm
        self.neighbours = self._neighbours()

    def buses(self, genome: Genome) -> list[str]:
        return [self._buses[gene] for gene in genome.nonzero()[0].tolist()]

    def genome(self, buses: Iterable[str]) -> Genome:
        chosen = set(buses)
        return np.array([bus in chosen for bus in self._buses], bool)

    def cost(self, genome: Genome) -> float:
        return float(self.costs[genome].sum())

    def _neighbours(self) -> list[list[int]]:
        """Link each candidate with the nearest one above it."""
        grid = self.problem.grid
        gene_at = {grid.node_of_bus[bus]: gene for gene, bus in enumerate(self._buses)}
        neighbours: list[list[int]] = [[] for _ in self._buses]
        nearest: dict[int, int | None] = {-1: None}
        for node, parent in enumerate(grid.parent.tolist()):
            above, own = nearest[parent], gene_at.get(node)
            nearest[node] = above if own is None else own
            if own is not None and above is not None:
                neighbours[own].append(above)
                neighbours[above].append(own)
        return neighbours
