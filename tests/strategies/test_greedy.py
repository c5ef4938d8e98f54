import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.feeders import rural_feeder
from experiments.public_cases import PUBLIC_CASES, QUICK_GRIDS
from placement import AnalyticOracle, Limits, Problem, meets_limits, read_grid, solve
from strategies.greedy import Greedy
from tests.support.enumeration import FEATURE_SETS, budgets, small_problems

pytestmark = pytest.mark.filterwarnings("ignore::placement.PlacementWarning")


def as_in_the_paper(problem):
    """Equation (24), written out."""
    oracle, devices, norms = AnalyticOracle(problem), [], []
    while not meets_limits(oracle.worst(devices)):
        excess = {
            b: np.maximum(oracle.ratios([*devices, b]) - 1, 0) for b in problem.candidates if b not in devices
        }
        for measure in np.max, np.sum:
            least = min(measure(j) for j in excess.values())
            excess = {bus: j for bus, j in excess.items() if measure(j) <= least + 1e-9}
        devices.append(next(iter(excess)))
        norms.append(excess[devices[-1]].max())
    return devices, norms


@pytest.mark.parametrize("limits", [Limits(), Limits(voltage=0.002, current=0.02), Limits(voltage=None)])
@pytest.mark.parametrize("make_grid", [lambda: read_grid("synthetic85"), lambda: rural_feeder(12, seed=5)])
def test_greedy_makes_the_papers_choices_in_order(make_grid, limits):
    problem = Problem(make_grid(), limits=limits)
    devices, norms = as_in_the_paper(problem)
    result = solve(problem, "greedy", check=False)
    assert list(result.devices) == [step.device for step in result.steps] == devices
    assert [step.excess for step in result.steps] == pytest.approx(norms)


@pytest.mark.parametrize("features", FEATURE_SETS.values(), ids=FEATURE_SETS)
@settings(max_examples=10)
@given(data=st.data(), budget=st.none() | budgets())
def test_pruning_changes_no_choice(features, data, budget):
    problem = data.draw(small_problems(features)).with_budget(budget)
    pruned, plain = (solve(problem, Greedy(prune=prune), check=False) for prune in (True, False))
    assert pruned.steps == plain.steps


def test_with_unequal_costs_it_takes_the_largest_fall_for_the_money():
    grid = read_grid("cigre_lv")
    costs = {bus: 1 + int(bus) % 5 for bus in Problem(grid).candidates}
    problem = Problem(grid, costs=costs)
    oracle = AnalyticOracle(problem)
    expected = max(costs, key=lambda bus: (oracle.worst([]) - oracle.worst([bus])) / costs[bus])
    assert solve(problem, "greedy", check=False).devices[0] == expected
    assert expected != solve(Problem(grid), "greedy", check=False).devices[0]


@pytest.mark.parametrize(
    "case", [c for c in PUBLIC_CASES if c.grid_name in QUICK_GRIDS], ids=lambda c: c.name
)
def test_the_reference_counts(case):
    assert solve(case.problem(), "greedy", check=False).cost == case.greedy_count
