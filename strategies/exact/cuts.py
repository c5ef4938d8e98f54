"""Alternates between the master problem and the oracle, which turns each rejected answer into cuts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from placement import Run
from placement.arrays import Bools
from placement.compiled import Records
from placement.oracles.workbench import Workbench
from strategies.exact.master import Master
from strategies.local.moves import Moves, Placement

# A cut rests on a target being over its level by at least this share, far more than round-off.
SAFETY = 1e-10


class News(NamedTuple):
    """What one round learnt about the placements whose `worst` is within the level."""

    bound: float  # on their cost
    found: Placement | None  # one of them


def cut_rounds(bench: Workbench, master: Master, run: Run, level: float) -> Iterator[News]:
    """Yield news until the cheapest placement is found, none is left, or the time is up."""
    moves = Moves(bench, run, level)

    def add_cover(chosen: Bools, over: Records) -> None:
        watch = over[over["ratio"].argmax()]
        if watch["ratio"] > level * (1 + SAFETY):
            farthest_first = np.argsort(-bench.hops_from(watch["node"])[bench.nodes], kind="stable")
            master.add_cover(*bench.cover(chosen, watch, farthest_first, level * (1 + SAFETY)))
        else:
            master.exclude(chosen)

    best: Placement | None = None
    while not run.expired():
        bound, chosen = master.solve(run.seconds_left, best.chosen if best else None)
        if chosen is None:
            yield News(bound, None)
            return
        yield News(bound, None)
        if (worst := bench.worst(chosen)) <= level:
            yield News(bound, Placement(chosen, float(bench.costs[chosen].sum()), worst))
            return
        found = moves.drop(moves.complete(chosen, on_excess=add_cover))
        if found.worst <= level and master.allows(found.chosen) and (best is None or found.cost < best.cost):
            yield News(bound, best := found)
