import copy
import shutil

import pytest
import simbench

from experiments.sweep_formats import write_simbench_folder
from placement import FileError, GridError, PlacementWarning, power_flow, read_grid
from tests.readers.pandapower.nets import solve

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """The folder and net of a grid with storage, open switches and parallel transformers off neutral."""
    folder = tmp_path_factory.mktemp("simbench")
    return folder, write_simbench_folder("1-MV-urban--2-sw", folder)


def by_name(net):
    return {net.bus.name[int(bus)]: vm_pu for bus, vm_pu in solve(net).items()}


def test_folder_has_the_voltages_of_the_net_with_its_taps_applied(published):
    folder, net = published
    assert net.trafo.tap_pos.any()
    ours = power_flow(read_grid(folder)).vm_pu
    assert {name: ours[name] for name in net.bus.name} == pytest.approx(by_name(net), abs=1e-8)


def test_folder_and_net_are_the_same_tree(published):
    folder, net = published
    from_folder, from_net = read_grid(folder), read_grid(net)
    assert (from_folder.size, from_folder.is_bus.sum()) == (from_net.size, from_net.is_bus.sum())
    loadings = [sorted(power_flow(grid).loading.values()) for grid in (from_folder, from_net)]
    assert loadings[0] == pytest.approx(loadings[1], abs=1e-9)
    node_of = from_folder.node_of_bus
    assert from_folder.position[node_of[net.bus.name[5]]] == pytest.approx(
        from_net.position[from_net.node_of_bus["5"]]
    )
    metered = {node_of[net.bus.name[int(bus)]] for bus in from_net.network.metered_buses}
    assert {node_of[bus] for bus in from_folder.network.metered_buses} == metered != set()


def test_study_cases_are_those_that_simbench_applies(published):
    folder, original = published
    grid = read_grid(folder)
    cases = {case.name: case for case in grid.network.study_cases}
    assert list(cases) == ["hL", "n1", "hW", "hPV", "lW", "lPV"]
    net = copy.deepcopy(original)
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=False)
    for name in ("hW", "lPV"):
        for (table, column), by_case in values.items():
            net[table][column] = by_case.loc[name]
        ours = power_flow(grid, cases[name]).vm_pu
        assert {bus: ours[bus] for bus in net.bus.name} == pytest.approx(by_name(net), abs=1e-8)


def test_code_gives_the_known_figures():
    grid = read_grid("simbench:1-MV-rural--0-sw")
    flow = power_flow(grid)
    assert min(flow.vm_pu.values()) == pytest.approx(1.00302, abs=1e-5)
    assert flow.losses_kw == pytest.approx(220.48, rel=2e-4)  # the figure is for the T model
    assert ("trafo:0", "trafo:1") in grid.branch_members
    assert set(grid.network.metered_buses) >= {"0", "1", "2", "3", "13", "31", "52"}
    assert len(grid.network.study_cases) == 6


def test_code_applies_the_taps(published, monkeypatch):
    net = copy.deepcopy(published[1])
    with_taps = solve(net)
    net.trafo["tap_changer_type"] = None
    monkeypatch.setattr(
        simbench, "get_simbench_net", lambda code, input_path: net
    )  # loading it again is slow
    assert power_flow(read_grid("simbench:1-MV-urban--2-sw")).vm_pu == pytest.approx(with_taps, abs=1e-8)


def test_unknown_code_gets_a_suggestion():
    with pytest.raises(FileError, match="Did you mean '1-MV-rural--0-sw'"):
        read_grid("simbench:1-MV-rural-0-sw")


@pytest.mark.parametrize(
    ("file", "text", "error", "message"),
    [
        ("LineType.csv", None, FileError, "Line.csv, row 2, column 'type': LineType.csv has no row"),
        ("Node.csv", None, FileError, "has no Node.csv"),
        ("ExternalNet.csv", None, GridError, "no slack"),
        ("Load.csv", "id;node;pLoad;qLoad\nL;nowhere;1;0", GridError, "'L' has bus 'nowhere'"),
        ("Load.csv", "id;node;pLoad;qLoad\nL;nowhere;NULL;0", FileError, "row 2, column 'pLoad'"),
        ("Transformer3W.csv", "id;type\nT3;big", GridError, "three-winding transformers \\('T3'\\)"),
    ],
)
def test_damaged_folder_is_refused_by_name(published, tmp_path, file, text, error, message):
    folder = shutil.copytree(published[0], tmp_path / "grid")
    (folder / file).unlink()
    if text:
        (folder / file).write_text(text)
    with pytest.raises(error, match=message):
        read_grid(folder)


def test_kinds_of_generator_are_known_in_any_letter_case(published, tmp_path):
    folder = shutil.copytree(published[0], tmp_path / "grid")
    text = (folder / "RES.csv").read_text()
    (folder / "RES.csv").write_text(text.replace(";lv_RES;", ";pv;", 1))
    lower = read_grid(folder).network.study_cases
    (folder / "RES.csv").write_text(text.replace(";lv_RES;", ";PV;", 1))
    assert lower == read_grid(folder).network.study_cases != read_grid(published[0]).network.study_cases


def test_a_study_case_without_a_name_is_left_out_with_a_warning(published, tmp_path):
    cases = shutil.copytree(published[0], tmp_path / "grid") / "StudyCases.csv"
    cases.write_text(cases.read_text().replace("hPV;", ";"))
    with pytest.warns(PlacementWarning, match="without a name"):
        assert len(read_grid(cases.parent).network.study_cases) == 5
