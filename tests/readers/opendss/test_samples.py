"""The IEEE test feeders, against figures from opendssdirect.py 0.9.4."""

import math
from pathlib import Path

import pytest

from placement import power_flow
from tests.readers.opendss.feeders import read_with_warnings, solved_by_opendss, stated_differences_pu

SAMPLES = Path(__file__).parents[4] / "shared" / "samples" / "opendss"
pytestmark = [
    pytest.mark.skipif(not SAMPLES.is_dir(), reason="the published OpenDSS feeders are not here"),
    pytest.mark.filterwarnings("ignore::placement.PlacementWarning"),
]


@pytest.mark.parametrize(
    ("name", "buses", "load_kw", "taps", "most_pu"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 16, 3454.7, [9, 6, 9], 0.05),
        ("34Bus/ieee34Mod1.dss", 37, 1773.5, [14, 4, 5, 13, 13, 13], 0.035),
        ("123Bus/IEEE123Master.dss", 132, 3519.3, [6, 0, 2, 0, 10, 4, 6], 0.02),
        ("123Bus/IEEE123Switches.dss", 130, 3519.3, [6, 0, 2, 0, 10, 4, 6], 0.02),
        ("LVTestCase/Master.dss", 907, 58.1, [], 0.005),
    ],
)
def test_published_feeder(name, buses, load_kw, taps, most_pu):
    grid, messages = read_with_warnings(SAMPLES / name)
    assert len(grid.node_of_bus) == buses
    assert power_flow(grid).load_kw == pytest.approx(load_kw, abs=0.06)
    regulators = [branch for branch in grid.network.branches if branch.id.startswith("Transformer.reg")]
    regulators.sort(key=lambda branch: branch.id)
    assert [round((1 / branch.ratio - 1) / 0.00625) for branch in regulators] == taps

    ours = {str(node): power_flow(grid, phase=phase).vm_pu for node, phase in enumerate("abc", 1)}
    difference_pu = max(
        abs(ours[node][bus] - volts * math.sqrt(3) / 1000 / grid.base_kv[grid.node_of_bus[bus]])
        for (bus, node), volts in solved_by_opendss(SAMPLES / name)[0].items()
    )
    assert difference_pu < most_pu
    assert stated_differences_pu(messages)[1] == pytest.approx(difference_pu, rel=0.05)  # two digits


def test_time_series_is_read_where_it_ends(tmp_path):
    path = tmp_path / "peak.dss"
    path.write_text(
        f'Redirect "{SAMPLES}/LVTestCase/Master.dss"\nSet mode=yearly number=566 stepsize=1m\nSolve'
    )
    grid, messages = read_with_warnings(path)
    assert power_flow(grid).load_kw == pytest.approx(58.8, abs=0.06)
    assert "hour 9.43333" in messages
    assert grid.position[grid.node_of_bus["1"]].tolist() == [390872.663, 392887.379]
