import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.public_cases import PUBLIC_CASES, QUICK_GRIDS
from placement import (
    AnalyticOracle,
    Limits,
    Problem,
    Run,
    SettingsError,
    Status,
    read_grid,
    solve,
    solve_front,
)
from strategies.genetic import Genetic
from strategies.greedy import Greedy
from tests.support.grids import problems

WEAK = {"population": 2, "patience": 1, "restarts": 0}


@pytest.fixture(scope="module")
def problem():
    return Problem(read_grid("cigre_lv"))


class Watched:
    """An oracle with the protocol and nothing more, which notes what it is asked."""

    monotone = False

    def __init__(self, problem, interrupt_at=None):
        self._oracle, self._interrupt_at, self.asked = AnalyticOracle(problem), interrupt_at, []

    @property
    def evaluations(self):
        return len(self.asked)

    def ratios(self, devices):
        self.asked.append(frozenset(devices))
        if self.evaluations == self._interrupt_at:
            raise KeyboardInterrupt
        return self._oracle.ratios(devices)


@pytest.mark.parametrize(
    "case", [c for c in PUBLIC_CASES if c.grid_name in QUICK_GRIDS], ids=lambda c: c.name
)
def test_it_reaches_the_reference_optimum_and_claims_no_proof(case):
    result = solve(case.problem(), "genetic", check=False, time_limit=None)
    assert (result.status, result.cost, result.lower_bound) == (Status.FEASIBLE, case.optimum, None)


@pytest.mark.parametrize("features", [(), ("costs",), ("costs", "failures", "scenarios")], ids=str)
@settings(max_examples=20)
@given(data=st.data(), budget=st.sampled_from([None, None, 0, 1, 2.3, 100]))
def test_it_equals_exhaustive_on_small_grids(features, data, budget):
    problem = data.draw(problems(7, features)).with_budget(budget)
    found, best = (solve(problem, name, check=False, time_limit=None) for name in ("genetic", "exhaustive"))
    assert found.after.feasible == best.after.feasible
    if budget is None:
        assert found.cost == pytest.approx(best.cost)
    else:
        assert found.worst == pytest.approx(best.worst)


@settings(max_examples=15)
@given(problem=problems(7, ("costs",)), budget=st.sampled_from([None, 0, 2.3]))
def test_its_front_equals_that_of_exhaustive_on_small_grids(problem, budget):
    found, best = (
        solve_front(problem.with_budget(budget), name, check=False, time_limit=None)
        for name in ("genetic", "exhaustive")
    )
    assert not any(point.proven for point in found.points)
    for key in "cost", "worst":
        assert [getattr(point, key) for point in found.points] == pytest.approx(
            [getattr(point, key) for point in best.points], rel=1e-5
        )


def test_the_seed_decides_the_search_and_nothing_is_evaluated_twice(problem):
    first, again, other = oracles = [Watched(problem) for _ in range(3)]
    for oracle, seed in zip(oracles, (1, 1, 2), strict=True):
        Genetic(restarts=0).search(problem, oracle, Run(problem, oracle, seed=seed))
    assert first.asked == again.asked != other.asked
    assert len(set(first.asked)) == len(first.asked)


@pytest.mark.parametrize("budget", [None, 4])
@pytest.mark.parametrize("allowed", [0, 1, 5, 40, 300])
@pytest.mark.parametrize("method", ["search", "front"])
def test_no_evaluation_starts_after_the_time_is_up(problem, budget, allowed, method):
    problem, oracle = problem.with_budget(budget), Watched(problem)
    run = Run(problem, oracle)
    run.expired = lambda: oracle.evaluations >= allowed
    answer = getattr(Genetic(), method)(problem, oracle, run)
    proposals = [answer] if method == "search" else list(answer)
    assert oracle.evaluations == allowed
    assert all(problem.affords(problem.cost(proposal.devices)) for proposal in proposals)


def test_ctrl_c_leaves_the_best_so_far_and_the_front_so_far(problem):
    oracle = Watched(problem, interrupt_at=200)
    run, points = Run(problem, oracle), []
    with pytest.raises(KeyboardInterrupt):
        for proposal in Genetic().front(problem, oracle, run):
            points.append(proposal)
    assert len(points) > 2
    assert AnalyticOracle(problem).feasible(run.best().devices)


def test_it_starts_from_greedy_only_when_asked(problem, monkeypatch):
    calls, search = [], Greedy.search
    monkeypatch.setattr(Greedy, "search", lambda *given: calls.append(1) or search(*given))
    solve(problem, Genetic(**WEAK), check=False)
    assert not calls
    for asked in problem, problem.with_budget(3):
        seeded = solve(asked, Genetic(**WEAK, seed_with_greedy=True), check=False)
        assert len(calls) == 1
        greedy = solve(asked, "greedy", check=False)
        assert seeded.worst <= greedy.worst if asked.budget else seeded.cost <= greedy.cost
        calls.clear()


@pytest.mark.parametrize("oracle", ["analytic", "montecarlo"])
@pytest.mark.parametrize("budget", [None, 2])
def test_with_no_candidate_it_places_nothing(problem, oracle, budget):
    barred = replace(problem, forbidden=problem.candidates, budget=budget)
    options = {"oracle": oracle, "draws": 50, "check": False}
    assert solve(barred, "genetic", **options).devices == ()
    assert [point.devices for point in solve_front(barred, "genetic", **options).points] == [()]


def test_free_devices_that_are_not_needed_are_left_out(problem):
    result = solve(replace(problem, default_cost=0), "genetic", check=False)
    assert result.status == Status.OPTIMAL
    assert all(role.worst_without > 1 for role in result.roles)


def test_it_searches_by_sampling():
    problem, options = Problem(read_grid("cigre_mv")), {"oracle": "montecarlo", "draws": 500, "check": False}
    result = solve(problem, "genetic", **options)
    assert (result.status, result.cost) == (Status.FEASIBLE, solve(problem, "exhaustive", **options).cost)
    assert solve(replace(problem, limits=Limits(voltage=1e-5)), "genetic", **options).status == "undecided"


def test_pymoo_prints_nothing_even_where_it_is_not_compiled():
    script = (
        "import pymoo.functions; pymoo.functions.is_compiled = lambda: False\n"
        "from placement import *\n"
        "solve_front(Problem(read_grid('cigre_mv')), 'genetic', check=False)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout == b""


@pytest.mark.parametrize(
    "setting", [{"population": 1}, {"patience": 0}, {"restarts": 1.5}, {"seed_with_greedy": "no"}], ids=str
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(SettingsError, match=next(iter(setting))):
        Genetic(**setting)
