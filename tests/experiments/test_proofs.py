import csv

from experiments import proofs


def test_the_quick_run_proves_its_small_feeder_under_every_option(tmp_path):
    proofs.main(["--quick", "--output", str(tmp_path)])
    large, feeders, options = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines()))
        for name in ("large", "feeders", "options")
    )
    assert float(large[0]["lower bound"]) == int(large[0]["exact"]) <= int(large[0]["greedy"])
    assert {row["status"] for row in feeders + options} == {"optimal"}
    assert list(tmp_path.glob("bounds*.svg"))
