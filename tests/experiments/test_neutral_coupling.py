import csv

import pytest


def test_only_the_conservative_setting_covers_the_coupled_sigma(tmp_path):
    pytest.importorskip("opendssdirect")
    from experiments import neutral_coupling

    neutral_coupling.main(["--quick", "--output", str(tmp_path)])
    rows = list(csv.DictReader((tmp_path / "neutral_coupling.csv").read_text().splitlines()))
    assert len(rows) == 4
    for row in rows:
        least, most = float(row["worst_voltage_min"]), float(row["worst_voltage_max"])
        if row["conservative"] == "True":
            assert 1 <= least <= most < 1.25
        else:
            assert most < 0.8

    answers = csv.DictReader((tmp_path / "neutral_coupling_answers.csv").read_text().splitlines())
    assert [float(row["coupled_worst"]) <= 1 for row in answers] == [False, True]
