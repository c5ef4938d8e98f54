"""Oracles: how uncertain the targets are, given some devices."""

from typing import Literal

from placement.errors import SettingsError
from placement.oracles.analytic import AnalyticOracle
from placement.oracles.base import GridOracle
from placement.oracles.montecarlo import MonteCarloOracle, check_sampling_settings
from placement.problem import Problem

OracleName = Literal["analytic", "montecarlo"]


def make_oracle(problem: Problem, name: str, *, draws: int, seed: int, threads: int | None) -> GridOracle:
    check_sampling_settings(draws, seed, threads)
    if name == "analytic":
        return AnalyticOracle(problem)
    if name == "montecarlo":
        return MonteCarloOracle(problem, draws=draws, seed=seed, threads=threads)
    raise SettingsError(f"Unknown oracle {name!r}. Use 'analytic' or 'montecarlo'.")
