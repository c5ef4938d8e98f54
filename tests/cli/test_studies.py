"""compare and sweep."""

from placement.tables import read_table
from strategies.greedy import Greedy

HERE = "--no-check --workers 1"


def test_compare_sets_each_run_against_the_optimum(run):
    command = f"compare cigre_mv cigre_lv --strategies greedy,exact {HERE}"
    runs = run(command, "--json", "--csv", "runs.csv").json["runs"]
    assert [(r["grid"], r["strategy"], r["count"]) for r in runs] == [
        *(("cigre_mv", "greedy", 2), ("cigre_mv", "exact", 2)),
        *(("cigre_lv", "greedy", 7), ("cigre_lv", "exact", 5)),
    ]
    assert [row.number("count") for row in read_table("runs.csv", ["count"])] == [2, 2, 7, 5]
    assert run(command).row("greedy", " 7 ")[1:5] == ["feasible", "7", "29", "%"]


def test_among_several_grids_a_warning_names_its_own(run, chain):
    ran = run(f"compare cigre_mv {chain('abc', rating_a=None)} --strategies greedy {HERE}")
    assert "Warning: chain: No rating" in ran.err


def test_sweep_has_a_range_of_its_own(run):
    runs = run(f"sweep cigre_mv --strategy greedy --voltage-only {HERE} --json").json["runs"]
    assert runs[0]["count"] == 0 < runs[-1]["count"]
    assert {r["current_limit"] for r in runs} == {None}


def test_sweep_takes_every_combination(run):
    command = (
        f"sweep cigre_mv --strategies greedy {HERE} --voltage-limit 0.2%,none --forecast-errors 10%,0.3 "
        "--load-scale 0.5,0.9 --each-scenario --seeds 4,5"
    )
    runs = run(command, "--json").json["runs"]
    assert sorted(
        str((r["voltage_limit"], r["forecast"], r["scenarios"], r["seed"])) for r in runs
    ) == sorted(
        str((limit, forecast, [f"load x{scale}"], seed))
        for limit in (0.002, None)
        for forecast in (0.1, 0.3)
        for scale in (0.5, 0.9)
        for seed in (4, 5)
    )
    assert run(command).row("load x0.9", "none", "30 %")[5] == "4"


def test_an_interrupted_study_gives_its_finished_runs_and_resumes(run, monkeypatch):
    search = Greedy.search

    def interrupt_on_the_large_grid(self, problem, oracle, state):
        if problem.grid.name == "cigre_lv":
            raise KeyboardInterrupt
        return search(self, problem, oracle, state)

    command = f"compare cigre_mv cigre_lv --strategies greedy {HERE} --save-to runs --json"
    with monkeypatch.context() as patch:
        patch.setattr(Greedy, "search", interrupt_on_the_large_grid)
        ran = run(command)
    assert (len(ran.json["runs"]), ran.json["interrupted"], ran.status) == (1, True, 130)
    assert "same command" in ran.err
    resumed = run(command).json
    assert (len(resumed["runs"]), resumed["reused"]) == (2, 1)


def test_a_failed_run_is_shown_and_the_rest_go_on(run, monkeypatch):
    monkeypatch.setattr(Greedy, "search", lambda *_: 1 / 0)
    ran = run(f"compare cigre_mv --strategies greedy,exhaustive {HERE}")
    assert ran.status == 1
    assert ran.row("greedy") == ["greedy", "failed"]
    assert ran.row("exhaustive")[1] == "optimal"
    assert "ZeroDivisionError" in ran.out
