"""What holds for every strategy."""

import math
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.feeders import rural_feeder
from experiments.public_cases import PUBLIC_CASES, QUICK_GRIDS
from placement import Limits, Problem, Scenario, Status, evaluate, read_grid, solve, solve_front
from strategies.exhaustive import _by_total
from tests.support.enumeration import FEATURE_SETS, budgets, small_problems

pytestmark = pytest.mark.filterwarnings("ignore::placement.PlacementWarning")
STRATEGIES = "greedy", "exhaustive", "genetic", "local", "exact"
each_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


@pytest.fixture(scope="module")
def problem():
    return Problem(read_grid("cigre_mv"), limits=Limits(voltage=0.002, current=0.02))


@pytest.mark.parametrize("features", FEATURE_SETS.values(), ids=FEATURE_SETS)
@settings(max_examples=5)
@given(data=st.data(), budget=st.none() | budgets())
def test_no_strategy_beats_exhaustive(features, data, budget):
    problem = data.draw(small_problems(features)).with_budget(budget)
    best = solve(problem, "exhaustive", check=False)
    for strategy in "greedy", "local", "genetic":
        result = solve(problem, strategy, check=False)
        if budget is not None:
            assert result.cost <= budget * (1 + 1e-12) and result.worst >= best.worst * (1 - 1e-12)
        elif best.status == Status.OPTIMAL:
            assert result.after.feasible and result.cost >= best.cost * (1 - 1e-12)
        else:
            assert result.status == best.status == Status.INFEASIBLE


@settings(max_examples=15)
@given(problem=small_problems(("scenarios",)))
def test_one_more_scenario_never_lowers_the_optimum(problem):
    results = [
        solve(Problem(problem.grid, limits=problem.limits, scenarios=scenarios), check=False)
        for scenarios in (problem.scenarios[:-1], problem.scenarios)
    ]
    fewer, more = (result.cost if result.status == Status.OPTIMAL else math.inf for result in results)
    assert fewer <= more


@each_strategy
def test_monte_carlo_gives_an_answer_and_no_proof(problem, strategy):
    result = solve(problem, strategy, oracle="montecarlo", draws=320, seed=3, check=False)
    assert (result.status, result.lower_bound) == (Status.FEASIBLE, None)
    assert evaluate(problem, result.devices, oracle="montecarlo", draws=320, seed=3).feasible
    assert 4 <= result.cost <= 6


@each_strategy
def test_monte_carlo_cannot_prove_limits_out_of_reach(strategy):
    problem = Problem(read_grid("cigre_mv"), limits=Limits(voltage=1e-5), forbidden=list("345678"))
    assert solve(problem, strategy, oracle="montecarlo", draws=64, check=False).status == Status.UNDECIDED


@each_strategy
@pytest.mark.parametrize("oracle", ["analytic", "montecarlo"])
def test_every_option_at_once(strategy, oracle):
    problem = Problem(
        read_grid("cigre_mv"),
        scenarios=[Scenario("peak"), Scenario("light", load_scale=0.3)],
        phases=3,
        existing=["1"],
        forbidden=list("456789"),
        costs={"0": 2},
        default_cost=1,
        budget=3,
        survive_failures=1,
    )
    result = solve(problem, strategy, oracle=oracle, draws=32, check=False)
    assert result.cost <= 3 and result.worst < result.before.worst


@each_strategy
def test_a_seed_repeats_the_run_and_progress_is_reported(problem, strategy):
    seen = []
    first = solve(problem, strategy, seed=5, check=False, on_progress=seen.append)
    second = solve(problem, strategy, seed=5, check=False)
    assert (first.devices, first.evaluations) == (second.devices, second.evaluations)
    assert first.evaluations > 0 and seen[-1].cost == first.cost


@each_strategy
def test_with_no_time_nothing_is_searched_or_claimed(strategy):
    result = solve(Problem(rural_feeder(12, seed=5)), strategy, time_limit=0, check=False)
    assert result.status == Status.UNDECIDED and result.evaluations < 5


@each_strategy
def test_ctrl_c_gives_the_best_so_far(problem, strategy):
    seen = []

    def press_once(progress):
        seen.append(progress)
        if sum(bool(earlier.cost) for earlier in seen) == 1 and progress.cost:
            raise KeyboardInterrupt

    result = solve(problem, strategy, check=False, on_progress=press_once)
    assert result.interrupted and result.cost == next(p.cost for p in seen if p.cost)


@pytest.mark.parametrize("strategy", ["greedy", "local"])
def test_any_strategy_traces_a_front_that_is_not_below_the_true_one(problem, strategy):
    true, rough = solve_front(problem, check=False), solve_front(problem, strategy, check_draws=200)
    assert true.complete and not rough.complete and rough.points[-1].worst <= 1
    assert all(point.check is not None for point in rough.points)
    for point, best in zip(rough.points, true.points, strict=False):
        assert point.cost >= best.cost and (point.cost > best.cost or point.worst >= best.worst * (1 - 1e-6))


@pytest.mark.parametrize(
    "case", [c for c in PUBLIC_CASES if c.grid_name in QUICK_GRIDS], ids=lambda c: c.name
)
def test_local_is_within_one_device_of_the_reference(case):
    result = solve(case.problem(), "local", check=False)
    assert result.status == Status.FEASIBLE and result.cost <= case.optimum + 1


def test_exhaustive_cut_short_keeps_the_bound_that_it_has_proven():
    problem = Problem(read_grid("synthetic85"))

    def stop_at_three(progress):
        if progress.lower_bound == 3 and not stopped:
            stopped.append(True)
            raise KeyboardInterrupt

    stopped = []
    result = solve(problem, "exhaustive", check=False, on_progress=stop_at_three)
    assert (result.status, result.lower_bound, result.cost) == (Status.UNDECIDED, 3, 2)


def test_subsets_come_once_each_by_rising_cost():
    costs = [0, 0.5, 1, 1, 2.5, 7]
    subsets = list(_by_total(costs))
    assert sorted(subsets) == sorted(s for count in range(7) for s in combinations(range(6), count))
    totals = [sum(costs[index] for index in subset) for subset in subsets]
    assert totals == sorted(totals)
