from dataclasses import replace

import numpy as np
import pytest

from placement import PlacementWarning, Problem, Progress, SettingsError, compare, sweep
from placement.figures import plot_bounds, plot_comparison, plot_front, plot_sweep
from tests.figures import examples


def line(ax, name):
    return next(line for line in ax.lines if name in (line.get_label(), line.get_gid()))


def test_bounds_leave_out_placements_that_do_not_meet_the_limits():
    states = [(1, 0, 4.6, None), (2, 9, 0.9, None), (3, 9, 0.9, 4), (4, 6, 0.8, 4), (5, 6, 0.8, 6)]
    history = tuple(
        Progress(stage="search", seconds=seconds, evaluations=0, cost=cost, worst=worst, lower_bound=bound)
        for seconds, cost, worst, bound in states
    )
    ax = plot_bounds(replace(examples.result(), history=history, seconds=7))
    assert line(ax, "best placement found").get_xydata().tolist() == [[2, 9], [4, 6], [7, 6]]
    assert line(ax, "proven lower bound").get_xydata().tolist() == [[3, 4], [5, 6], [7, 6]]


@pytest.mark.parametrize("make", [lambda: examples.result(budget=2), examples.infeasible])
def test_bounds_show_worst_where_cost_is_not_the_aim(make):
    result = make()
    ax = plot_bounds(result)
    assert line(ax, "best placement found").get_ydata()[-1] == pytest.approx(result.worst)
    assert line(ax, "proven lower bound, at the end").get_ydata()[0] == result.worst_lower_bound


def test_the_front_fills_only_proven_points():
    front = examples.front()
    first, *rest = front.points
    ax = plot_front(replace(front, points=(replace(first, proven=False), *rest)))
    drawn = {points.get_gid(): points.get_offsets().tolist() for points in ax.collections}
    assert drawn["not proven"] == [[first.cost, first.worst]]
    assert drawn["proven best for the money"] == [[point.cost, point.worst] for point in rest]


def test_a_sweep_leaves_a_gap_and_a_cross_where_no_placement_exists():
    study = examples.swept()
    ax = plot_sweep(study)
    for strategy in "greedy", "exact":
        counts = [run["count"] for run in study.runs if run["strategy"] == strategy]
        expected = [[0.02, np.nan], [0.3, counts[1]], [1, counts[2]]]
        np.testing.assert_allclose(line(ax, strategy).get_xydata(), expected)
    assert line(ax, "no placement").get_xdata() == pytest.approx([0.02])


def test_a_comparison_draws_each_cost_over_the_optimum():
    study = examples.comparison()
    ax = plot_comparison(study)
    assert [bar.get_width() for bar in ax.patches] == [run["cost"] / run["optimum"] for run in study.runs]
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "case33bw\noptimum 2",
        "cigre_lv\noptimum 5",
    ]
    with pytest.raises(SettingsError, match="varies no limit"):
        plot_sweep(study)


def test_a_comparison_without_a_proof_names_no_optimum_and_shows_failures():
    with pytest.warns(PlacementWarning, match="failed"):
        study = compare(examples.problem(), ["greedy", examples.Failing()], check=False, workers=1)
    ax = plot_comparison(study)
    assert ax.get_xlabel() == "Devices / best found"
    assert "failing: failed" in [text.get_text() for text in ax.texts]


def test_needing_no_device_is_not_said_to_lack_a_bound():
    ax = plot_bounds(examples.result(voltage=0.5, current=0.5))
    assert ax.texts[-1].get_text() == "Proven optimal: 0 found, at least 0 needed"


def test_equal_lines_of_a_sweep_stay_visible_and_an_idle_current_limit_goes_unsaid():
    limits = {"voltage_limits": [0.003, 0.004], "forecasts": [0.1, 0.2]}
    ax = plot_sweep(sweep(examples.unrated_problem(), "greedy", **limits, check=False, workers=1))
    markers = [drawn for drawn in ax.lines if drawn.get_xydata().tolist() == [[0.3, 0]]]
    below, above = sorted(markers, key=lambda marker: marker.get_zorder())
    assert below.get_markersize() > above.get_markersize()
    assert not ax.texts


def test_a_comparison_names_the_budgets_that_differ_and_both_aims():
    problem = Problem(examples.tree([0, 1]))
    ax = plot_comparison(compare([problem, problem.with_budget(1)], "exhaustive", check=False, workers=1))
    names = [label.get_text().splitlines()[0] for label in ax.get_yticklabels()]
    assert names == ["grid, no budget", "grid, budget 1"]
    assert ax.get_xlabel() == "Devices (under a budget, worst σ) / optimum"
