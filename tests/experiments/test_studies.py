"""The quick modes of the experiments on strategies, oracles and studies."""

import csv

import pytest

from experiments import linearisation, open_questions, optimality, parallel


@pytest.fixture
def quick(tmp_path):
    def run(experiment, figures):
        experiment.main(["--quick", "--output", str(tmp_path)])
        assert len(list(tmp_path.glob("*.svg"))) == figures
        return {
            path.stem: list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
            for path in tmp_path.glob("*.csv")
        }

    return run


def test_optimality_sets_greedy_against_the_reference_optima(quick, capsys):
    tables = quick(optimality, figures=1)
    assert [(row["greedy"], row["exact"]) for row in tables["cases"]] == [("3", "2"), ("3", "3"), ("6", "3")]
    greedy = tables["strategies"][0]
    assert (greedy["at_optimum"], greedy["extra_devices"], greedy["worst_factor"]) == ("1", "4", "2.0")
    assert "| case33bw at 0.3%/5% | 3 |" in capsys.readouterr().out


def test_linearisation_shows_chance_and_the_known_failures(quick):
    tables = quick(linearisation, figures=2)
    for row in tables["draws"]:
        assert float(row["rms_percent"]) == pytest.approx(float(row["chance_percent"]), rel=0.6)
    rows = {(row["stress"], row["value"]): row for row in tables["failures"]}
    assert float(rows["Unity power factor", "0"]["ratio_with_devices"]) > 1.4
    assert float(rows["PV cancels a load", "60"]["ratio_with_none"]) < 0.95


def test_open_questions_finds_that_uncertain_impedances_cost_devices(quick):
    plain, _, uncertain = quick(open_questions, figures=1)["summary"]
    assert (plain["need_more"], plain["plain_placement_fails"]) == ("0", "0")
    assert int(uncertain["devices"]) > int(plain["devices"])
    assert int(uncertain["plain_placement_fails"]) >= int(uncertain["need_more"]) > 0


def test_parallel_runs_one_study_on_one_process_and_on_two(quick):
    rows = quick(parallel, figures=0)["parallel"]
    assert [(row["processes"], row["runs"]) for row in rows] == [("1", "2"), ("2", "2")]
