"""The exact strategy: the optimum with a proof, or the best placement found and a bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from placement import Oracle, Problem, Proposal, Run, SettingsError, meets_limits
from placement.oracles.protocol import ROUND_OFF
from placement.oracles.workbench import Workbench
from strategies.exact.cuts import cut_rounds
from strategies.exact.master import Master
from strategies.exact.model import placement_model
from strategies.local.search import improvements, level_to_beat
from strategies.surrogate import search_on_workbench

__all__ = ["Exact", "placement_model"]


@dataclass(frozen=True)
class Exact:
    model: Any = None
    solver: str = "highs"

    def search(self, problem: Problem, oracle: Oracle, run: Run) -> Proposal:
        return search_on_workbench(self._search, problem, oracle, run)

    def _search(self, problem: Problem, bench: Workbench, run: Run) -> Proposal:
        master = Master(placement_model(problem), bench.costs, self.solver)
        for best in improvements(problem, bench, run, 1):
            run.report(bench.buses(best.chosen), best.worst)
        if problem.budget is not None:
            while not run.expired():
                level = level_to_beat(best.worst)
                for bound, found in cut_rounds(bench, master, run, level):
                    if not problem.affords(bound):
                        return Proposal(bench.buses(best.chosen), worst_lower_bound=level)
                    if found and problem.affords(found.cost):
                        best = found
                        run.report(bench.buses(best.chosen), best.worst)
                        break
            return run.best()
        for bound, found in cut_rounds(bench, master, run, 1 + ROUND_OFF):
            run.report_bound(bound)
            if found and found.cost < best.cost:
                best = found
                run.report(bench.buses(best.chosen), best.worst)
            if bound >= best.cost * (1 - ROUND_OFF):
                break
        return run.best()
