import csv

from experiments import paper


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_quick_run_writes_every_figure_and_tables_of_the_papers_shape(tmp_path, capsys):
    paper.main(["--quick", "--output", str(tmp_path), "--images", str(tmp_path / "images")])
    figures = {f"{grid}_fig{number}" for grid in paper.GRIDS for number in (4, 5, 6, 7)}
    assert {path.stem for path in tmp_path.glob("*.svg")} == {*figures, "placement"}
    assert (tmp_path / "images" / "placement.png").stat().st_size < 100_000
    assert "synthetic85 is synthetic" in capsys.readouterr().out

    exact = [row for row in rows(tmp_path / "placements.csv") if row["strategy"] == "exact"]
    assert len(exact) == 6
    for row in exact:
        assert row["status"] == "optimal"
        assert row["limits"] == "current" or row["voltages_over"] == "0"
        assert row["limits"] == "voltage" or row["currents_over"] == "0"

    swept = rows(tmp_path / "sensitivity.csv")
    assert len(swept) == 2 * 2 * 2 * 2 * 2  # grids, limits, forecast errors, loadings and strategies
    for grid, kind in paper.GRIDS.items():
        runs = [row for row in swept if (row["grid"], row["scenarios"]) == (grid, "loading 1")]
        needed = {(row["strategy"], row["forecast"], row[f"{kind}_limit"]): int(row["count"]) for row in runs}
        tight, loose = sorted({limit for _, _, limit in needed})
        optimum = next(int(row["count"]) for row in exact if (row["grid"], row["limits"]) == (grid, kind))
        assert needed["exact", "0.2", loose] < needed["exact", "0.2", tight] == optimum
        assert needed["exact", "0.15", tight] <= optimum <= needed["greedy", "0.2", tight]
