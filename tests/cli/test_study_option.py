"""A study file on the command line."""

from pathlib import Path

import pytest

STUDY = """
grid = "cigre_mv"
[limits]
voltage = "0.2%"
current = "4%"
voltage_at = { 3 = "0.15%", 4 = "none" }
current_at = { "line:1" = "3%" }
[sites]
existing = [1]
admit_leaves = true
[search]
strategy = "greedy"
check = false
[runs]
seeds = [1, 2]
[sweep]
voltage_limits = ["0.3%", "1%"]
"""


@pytest.fixture(autouse=True)
def study(run):
    Path("study.toml").write_text(STUDY)


def test_a_file_and_the_same_flags_give_the_same_answer(run):
    by_file = run("solve --study study.toml --json").json
    by_flags = run(
        "solve cigre_mv --json --voltage-limit 0.002 --current-limit 4% --voltage-limit-at 3=0.15% "
        "--voltage-limit-at 4=none --current-limit-at line:1=3% --existing 1 --admit-leaves "
        "--strategy greedy --no-check"
    ).json
    assert all(by_file[key] == by_flags[key] for key in ("settings", "devices", "worst"))


def test_flags_override_the_file_and_leave_the_rest(run):
    answer = run(
        "solve case33bw --study study.toml --json --voltage-limit none --voltage-limit-at 3=1% "
        "--current-limit-at line:2=9% --no-admit-leaves --existing ''"
    ).json
    settings, limits = answer["settings"], answer["settings"]["limits"]
    assert (answer["grid"], answer["strategy"]) == ("case33bw", "greedy")
    assert (limits["voltage"], limits["current"]) == (None, 0.04)
    assert limits["voltage_at"] == {"3": 0.01, "4": None}
    assert (settings["admit_leaves"], settings["existing"]) == (False, [])


def test_voltage_only_drops_the_files_other_limits(run):
    targets = run("evaluate --study study.toml --voltage-only --json").json["targets"]
    assert {target["kind"] for target in targets} == {"voltage"}


def test_one_value_on_the_command_line_replaces_the_files_list(run):
    def swept(flags=""):
        runs = run(f"sweep --study study.toml --workers 1 --json {flags}").json["runs"]
        return [(r["voltage_limit"], r["seed"]) for r in runs]

    assert swept() == [(0.003, 1), (0.003, 2), (0.01, 1), (0.01, 2)]
    assert swept("--seed 9") == [(0.003, 9), (0.01, 9)]


def test_several_grids_suit_compare_only(run, refused):
    Path("both.toml").write_text('grid = ["cigre_mv", "case33bw"]\n[runs]\nstrategies = "greedy"\n')
    runs = run("compare --study both.toml --no-check --workers 1 --json").json["runs"]
    assert [r["grid"] for r in runs] == ["cigre_mv", "case33bw"]
    assert "several grids" in refused("solve --study both.toml")
