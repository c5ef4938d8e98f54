"""Checks an answer by sampling, and repairs one that sampling does not confirm."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from placement.arrays import Floats
from placement.oracles.analytic import AnalyticOracle
from placement.oracles.montecarlo import MonteCarloOracle
from placement.problem import Problem
from placement.uncertainty import warn_of_unconverged

_CONFIDENCE = 0.99
_CHECK_STREAM = 1  # the search samples stream 0
_MOST_UNCONVERGED_SHARE = 0.01  # beyond it, the draws that are left say too little about σ
_MOST_REPAIR_TRIALS = 200  # candidates tried for each device added


@dataclass(frozen=True, slots=True, kw_only=True)
class Repair:
    """Devices to add to an unconfirmed answer, and what sampling says with them."""

    devices: tuple[str, ...]
    cost: float
    confirmed: bool
    worst: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Check:
    """What the paper's estimator does with an answer, on fresh random readings."""

    confirmed: bool  # no target is over its limit by more than sampling error explains
    worst: float  # the largest sampled σ/limit
    allowed: float  # the largest that sampling error explains, over all targets at once at 99 %
    draws: int
    unconverged: int  # draws left out of σ, over all cases
    repair: Repair | None


def check_by_sampling(
    problem: Problem, devices: Sequence[str], *, draws: int, seed: int, threads: int | None, repair: bool
) -> Check:
    sampler = MonteCarloOracle(problem, draws=draws, seed=seed, threads=threads, stream=_CHECK_STREAM)
    ratios, confirmed, allowed = _sample(sampler, devices)
    unconverged = sampler.unconverged
    warn_of_unconverged(sampler)
    return Check(
        confirmed=confirmed,
        worst=float(ratios.max()),
        allowed=allowed,
        draws=draws,
        unconverged=unconverged,
        repair=_repair(sampler, devices, ratios, allowed) if repair and not confirmed else None,
    )


def sampling_allowance(draws: int, comparisons: int) -> float:
    """Return the factor that none of so many sample σs exceeds the true one by, at 99 %.

    Bonferroni's bound, on Wilson and Hilferty's form of the χ² quantile.
    """
    z, spread = NormalDist().inv_cdf(1 - (1 - _CONFIDENCE) / comparisons), 2 / (9 * (draws - 1))
    return float((1 - spread + z * spread**0.5) ** 1.5)


def _sample(sampler: MonteCarloOracle, devices: Sequence[str]) -> tuple[Floats, bool, float]:
    drawn_before, unconverged_before = sampler.drawn, sampler.unconverged
    ratios = sampler.ratios(devices)
    drawn, unconverged = sampler.drawn - drawn_before, sampler.unconverged - unconverged_before
    allowed = sampling_allowance(sampler.draws, len(ratios) * drawn // sampler.draws)
    return ratios, bool(ratios.max() <= allowed and unconverged <= _MOST_UNCONVERGED_SHARE * drawn), allowed


def _repair(sampler: MonteCarloOracle, devices: Sequence[str], ratios: Floats, allowed: float) -> Repair:
    """Add devices until sampling agrees, each chosen by the analytic oracle scaled to the last sample."""
    problem, confirmed = sampler.problem, False
    analytic, added = AnalyticOracle(problem), list[str]()
    while not confirmed and (free := _free_sites(problem, [*devices, *added], ratios)):
        placed = [*devices, *added]
        correction = ratios / np.maximum(analytic.ratios(placed), 1e-12)
        # Where unconverged draws are the only trouble, the tightest targets still show where to measure.
        level = 1.0 if ratios.max() > allowed else ratios.max() / 2
        excess = np.maximum(ratios - level, 0).sum()
        falls = [
            excess - np.maximum(correction * analytic.ratios([*placed, bus]) - level, 0).sum() for bus in free
        ]
        added.append(
            free[int(np.argmax(np.array(falls) / [max(problem.cost([bus]), 1e-12) for bus in free]))]
        )
        ratios, confirmed, allowed = _sample(sampler, [*devices, *added])
    return Repair(
        devices=tuple(added), cost=problem.cost(added), confirmed=confirmed, worst=float(ratios.max())
    )


def _free_sites(problem: Problem, placed: Sequence[str], ratios: Floats) -> list[str]:
    """Return the unused candidates nearest to the worst target."""
    grid, used = problem.grid, set(placed)
    hops = np.full(grid.size, grid.size)
    node, distance = problem._targets.node[ratios.argmax()], 0
    while node >= 0:
        hops[node], node, distance = distance, grid.parent[node], distance + 1
    for node, parent in enumerate(grid.parent):
        if parent >= 0:
            hops[node] = min(hops[node], hops[parent] + 1)
    free = [bus for bus in problem.candidates if bus not in used]
    return sorted(free, key=lambda bus: hops[grid.node_of_bus[bus]])[:_MOST_REPAIR_TRIALS]
