"""Settles a goal with two kinds of proof: cuts in the master problem, and the decision diagram."""

import math
from collections import deque

import numpy as np

from placement import Run
from placement.arrays import Bools
from placement.compiled import Records
from placement.oracles.diagram import Diagram
from placement.oracles.workbench import Workbench
from strategies.exact.goal import Goal
from strategies.exact.master import Master
from strategies.local.moves import Moves, Placement

# A cover rests on a target being over its level by at least this share, far more than round-off.
_SAFETY = 1e-10

# Covers settle most small grids within so many; where they do not, they tend to stall.
_QUICK_COVERS = 60

_SWAPS_PER_ROUND = 0.2  # for each device


class Prover:
    """Successive goals may only lower the level, since each keeps the cuts of those before."""

    def __init__(self, bench: Workbench, master: Master, *, use_diagram: bool) -> None:
        self.bench, self.master = bench, master
        # The diagram knows nothing of failures, and its bound would be about half the truth.
        self._use_diagram = use_diagram and not bench.oracle.problem.survive_failures

    def settle(self, goal: Goal, run: Run) -> None:
        """Work on the goal until it is settled or the time is up."""
        moves = Moves(self.bench, run, goal.level)
        if self._use_diagram:
            self._cut(goal, moves, run, most_cuts=_QUICK_COVERS)
            self.refine_diagram(goal, run)
        self._cut(goal, moves, run)

    def refine_diagram(self, goal: Goal, run: Run) -> None:
        """Work on the goal with the diagram alone. It adds no cut, so the level may be any."""
        if goal.settled or run.expired() or not self._use_diagram:
            return
        moves, diagram = Moves(self.bench, run, goal.level), self._diagram(goal, run)
        while not goal.settled:
            diagram.refine(goal.cutoff)
            goal.prove(diagram.bound)
            if diagram.exhausted and not goal.settled:  # it lowered its cutoff; a new one goes further
                diagram = self._diagram(goal, run)
                continue
            if diagram.finished or goal.settled:
                return
            found = moves.drop(moves.complete(diagram.cheapest()))
            self._offer(goal, found)
            if self.master.restricted and found.worst <= goal.level and found.cost <= diagram.bound:
                return  # it has found the optimum without the user's constraints, and can say no more
            self._swap(goal, moves)

    def _diagram(self, goal: Goal, run: Run) -> Diagram:
        return Diagram(self.bench, goal.level, run.expired, goal.bound)

    def _cut(self, goal: Goal, moves: Moves, run: Run, most_cuts: float = math.inf) -> None:
        """Solve the master; if the oracle rejects its answer, complete that, with a cut at each step."""
        cuts = 0

        def add_cut(chosen: Bools, over: Records) -> None:
            nonlocal cuts
            cuts += 1
            watch, level = over[over["ratio"].argmax()], goal.level * (1 + _SAFETY)
            if watch["ratio"] > level:
                farthest_first = np.argsort(
                    -self.bench.hops_from(watch["node"])[self.bench.nodes], kind="stable"
                )
                self.master.add_cover(*self.bench.cover(chosen, watch, farthest_first, level))
            else:
                self.master.exclude(chosen)

        while not goal.settled and cuts < most_cuts and not run.expired():
            bound, chosen = self.master.solve(run.seconds_left, goal.best.chosen if goal.best else None)
            goal.prove(bound)
            if chosen is None or goal.settled:
                return
            found = moves.complete(chosen, on_excess=add_cut)
            if (found.chosen == chosen).all() and found.worst <= goal.level:
                goal.offer(found)  # the master's own answer, so it satisfies whatever the user added
                return
            self._offer(goal, moves.drop(found))
            if cuts >= _QUICK_COVERS and most_cuts == math.inf:
                self._swap(goal, moves)

    def _swap(self, goal: Goal, moves: Moves) -> None:
        if goal.best and not goal.settled:
            for placement in deque(moves.swaps(goal.best, _SWAPS_PER_ROUND), maxlen=1):
                self._offer(goal, placement)

    def _offer(self, goal: Goal, placement: Placement) -> None:
        if placement.worst <= goal.level and self.master.allows(placement.chosen):
            goal.offer(placement)
