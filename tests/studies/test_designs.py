import csv
import json
from dataclasses import FrozenInstanceError, replace
from functools import partial

import numpy as np
import pytest

import placement
from placement import Limits, PlacementWarning, Precision, Problem, Scenario, SettingsError, read_grid, solve
from strategies.genetic import Genetic
from tests.figures import examples

compare = partial(placement.compare, workers=1, check_draws=200)
sweep = partial(placement.sweep, workers=1, check=False)


def column(study, key):
    return [run[key] for run in study.runs]


def test_a_run_is_what_solve_gives(problem):
    (run,) = compare(problem, "genetic", seeds=[3]).runs
    alone = solve(problem, "genetic", seed=3, check_draws=200).to_dict()
    assert all(run[key] == alone[key] for key in alone.keys() - {"seconds", "history"})


def test_gaps_are_taken_among_the_runs_of_one_problem(problem):
    study = compare([problem, Problem(read_grid("cigre_mv"))], ["greedy", "exhaustive"])
    assert column(study, "grid") == ["case33bw"] * 2 + ["cigre_mv"] * 2
    assert column(study, "count") == [3, 2, 2, 2]
    assert column(study, "optimum") == column(study, "best_bound") == [2] * 4
    assert column(study, "gap_to_best") == pytest.approx([1 / 3, 0, 0, 0])
    assert column(study, "status") == ["feasible", "optimal"] * 2
    assert study.problems[study.runs[0]["problem"]] is problem


def test_a_bound_that_no_run_meets_is_no_optimum(problem):
    class Modest:
        def search(self, problem, oracle, run):
            return placement.Proposal((), lower_bound=1)

    study = compare(problem, ["greedy", Modest()])
    assert column(study, "best_bound") == [1, 1]
    assert column(study, "optimum") == [None, None]
    assert column(study, "gap_to_best") == [pytest.approx(2 / 3), None]
    assert column(compare(problem, "greedy"), "gap_to_best") == [None]


def test_under_a_budget_the_gap_is_on_worst(problem):
    greedy, best = compare(problem.with_budget(2), ["greedy", "exhaustive"]).runs
    assert greedy["gap_to_best"] == pytest.approx(1 - best["worst"] / greedy["worst"])
    assert greedy["gap_to_best"] > best["gap_to_best"] == 0


def test_namesakes_are_told_apart(problem):
    strategies = [Genetic(restarts=0), Genetic(restarts=0, patience=1), "greedy", "greedy"]
    study = compare([problem, Problem(read_grid("case33bw"))], strategies, check=False)
    assert column(study, "strategy")[:4] == ["genetic", "genetic (2)", "greedy", "genetic"]
    assert column(study, "grid")[2:4] == ["case33bw", "case33bw (2)"]
    (run,) = compare({"north": problem}, {"the paper's": "greedy"}).runs
    assert (run["grid"], run["strategy"]) == ("north", "the paper's")


def test_a_sweep_solves_every_combination(problem):
    light, heavy = Scenario("light", load_scale=0.3), Scenario("heavy", load_scale=1.1)
    study = sweep(
        problem,
        "greedy",
        voltage_limits=np.array([0.004, 0.002]),
        forecasts=[0.1, 0.2],
        scenarios=[light, [light, heavy]],
        seeds=range(2),
    )
    assert study.swept == ("voltage_limit", "forecast", "scenarios")
    assert len({str([run[key] for key in (*study.swept, "seed")]) for run in study.runs}) == 16
    for run in study.runs:
        alone = Problem(
            problem.grid,
            limits=Limits(voltage=run["voltage_limit"]),
            precision=Precision(forecast=run["forecast"]),
            scenarios=[scenario for scenario in (light, heavy) if scenario.name in run["scenarios"]],
        )
        assert run["worst"] == solve(alone, "greedy", check=False).worst
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["runs"] == list(study.runs)


@pytest.mark.parametrize("grid", ["case33bw", "cigre_mv", "cigre_lv"])
@pytest.mark.parametrize(
    ("limits", "key", "own"),
    [(Limits(current=None), "voltage_limit", 0.003), (Limits(voltage=None), "current_limit", 0.05)],
)
def test_the_default_range_goes_from_no_device_to_several(grid, limits, key, own):
    study = sweep(Problem(read_grid(grid), limits=limits), "greedy")
    assert study.swept == (key,)
    assert own in column(study, key)
    assert column(study, key) == sorted(column(study, key), reverse=True)
    assert study.runs[0]["count"] == 0
    assert study.runs[-1]["count"] >= 2
    assert set(column(study, "status")) <= {"feasible", "optimal"}


def test_a_sweep_warns_once_of_what_is_new(problem):
    with pytest.warns(PlacementWarning, match="costs 1"):
        priced = replace(problem, costs={"3": 2})
    with pytest.warns(PlacementWarning) as caught:
        sweep(priced, "greedy", voltage_limits=[0.01, 0.02], scenarios=[Scenario("peak", load_scale=2)])
    assert ["peak" in str(warning.message) for warning in caught] == [True]


def test_tables_keep_a_users_text_as_text(problem, tmp_path):
    study = compare({"=1+1<b>": problem}, "greedy")
    study.write_csv(tmp_path / "runs.csv")
    (row,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert not row["grid"].startswith("=")
    assert (row["count"], row["confirmed"]) == ("3", "yes")
    assert "=1+1&lt;b&gt;" in study._repr_html_() and "mathjax_ignore" in study._repr_html_()
    pytest.importorskip("pandas")
    assert study.to_frame().loc[0, ["grid", "count"]].tolist() == ["=1+1<b>", 3]


def test_a_study_does_not_change(problem):
    study = compare(problem, "greedy")
    study.to_dict()["runs"][0]["devices"].clear()
    assert len(study.runs[0]["devices"]) == 3
    with pytest.raises(FrozenInstanceError):
        study.runs = ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": ["gredy"]}, "Did you mean 'greedy'"),
        ({"strategies": []}, "strategies is empty"),
        ({"seeds": [-1]}, "seed is -1"),
        ({"oracle": "guess"}, "Unknown oracle"),
        ({"draws": 1}, "draws"),
        ({"time_limit": -1}, "time limit"),
        ({"workers": 0}, "workers is 0"),
        ({"scheduler": "anywhere"}, "Give one"),
        ({"workers": None, "executor": 4}, "no concurrent.futures executor"),
        ({"voltage_limits": [5]}, "voltage limit is 5"),
        ({"voltage_limits": "0.3%"}, "voltage limit is '0.3%'"),
        ({"forecasts": []}, "forecast errors is empty"),
        ({"scenarios": ["winter"]}, "no Scenario"),
    ],
)
def test_bad_settings_are_refused_before_any_run(problem, arguments, message):
    with pytest.raises(SettingsError, match=message):
        sweep(problem, **arguments, on_progress=pytest.fail)


@pytest.mark.parametrize("design", [compare, sweep])
def test_a_grid_is_not_a_problem(design, problem):
    with pytest.raises(SettingsError, match="needs a Problem, not Grid"):
        design(problem.grid)


def test_current_limits_are_swept_only_where_a_branch_has_a_rating():
    unrated = examples.unrated_problem()
    with pytest.raises(SettingsError, match="would change nothing"):
        sweep(unrated, current_limits=[0.01, 0.05])
    rated = replace(unrated, limits=Limits(default_rating_a=100))
    assert sweep(rated, "greedy", current_limits=[0.01, 0.05]).swept == ("current_limit",)
