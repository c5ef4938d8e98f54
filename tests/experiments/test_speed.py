import csv

from experiments import speed
from experiments.public_cases import PUBLIC_CASES, largest_deviation


def test_the_quick_run_measures_everything_and_the_peer_agrees_on_sigma(tmp_path):
    speed.main(["--quick", "--output", str(tmp_path)])
    with (tmp_path / "speed.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert all(row["result"] for row in rows)
    assert [row["met"] for row in rows if "σ(V²)" in row["measure"]] == ["yes", "yes"]


def test_the_public_cases_are_complete_and_comparable():
    assert (len(PUBLIC_CASES), sum(case.optimum is None for case in PUBLIC_CASES)) == (36, 1)
    assert 0 < largest_deviation("cigre_lv") < 1e-3
