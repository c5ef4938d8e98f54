"""Every placement of a small problem, judged one by one: the reference for all proofs."""

import math
from itertools import product

import numpy as np
from hypothesis import strategies as st

from placement import AnalyticOracle, meets_limits
from tests.support.grids import FEATURES, problems

# Each feature alone, none, and all at once.
FEATURE_SETS = {"plain": (), **{feature: (feature,) for feature in FEATURES}, "all": FEATURES}


class Enumeration:
    def __init__(self, problem):
        oracle = AnalyticOracle(problem)
        self.chosen = np.array(list(product([False, True], repeat=len(problem.candidates))), bool)
        buses = [[bus for bus, on in zip(problem.candidates, row, strict=True) if on] for row in self.chosen]
        self.costs = np.array([problem.cost(devices) for devices in buses])
        self.worsts = np.array([oracle.worst(devices) for devices in buses])
        self.feasible = np.array([meets_limits(worst) for worst in self.worsts])
        self.optimum = self.costs[self.feasible].min(initial=math.inf)

    def least_worst(self, budget):
        return self.worsts[self.costs <= budget * (1 + 1e-12)].min()


def small_problems(features):
    return problems(max_nodes=11, min_nodes=5, features=features).filter(lambda p: len(p.candidates) <= 8)


def budgets():
    return st.sampled_from([1, 2, 0, 3, 1.4, 0.5, 8])
