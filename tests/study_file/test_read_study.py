"""Reading a study file in the library."""

import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placement import (
    Limits,
    PlacementError,
    Problem,
    Scenario,
    SettingsError,
    read_grid,
    read_study,
    solve,
    write_grid,
)
from placement.study_file.keys import SETTINGS

GRID = read_grid("cigre_mv")


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_text(text, encoding=encoding)
        return read_study(tmp_path / "study.toml", GRID)

    return read_text


def test_paths_are_taken_from_the_files_folder(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    write_grid(GRID, folder / "feeder")
    (folder / "costs.csv").write_text("bus,cost\n1,7\n")
    (folder / "winter.csv").write_text("scenario,bus,p_kw,q_kvar\nwinter,3,900,100\n")
    (folder / "study.toml").write_text(
        'format_version = 1\ngrid = "feeder"\n[sites]\ncosts = "costs.csv"\ndefault_cost = 2\n'
        '[loading]\nscenarios = "winter.csv"\n[search]\nstrategy = "exhaustive"\ncheck = false\n'
    )
    monkeypatch.chdir(tmp_path)
    study = read_study("project/study.toml")
    winter = Scenario("winter", loads_kva={"3": 900 + 100j})
    by_hand = solve(
        Problem(GRID, costs={"1": 7}, default_cost=2, scenarios=[winter]), "exhaustive", check=False
    )
    result = solve(study.problem, study.strategy, **study.search)
    assert (result.devices, result.worst, result.check) == (by_hand.devices, by_hand.worst, None)


def test_a_bundled_name_does_not_depend_on_the_working_folder(tmp_path, monkeypatch):
    write_grid(GRID, tmp_path / "elsewhere" / "case33bw")
    (tmp_path / "study.toml").write_text('grid = "case33bw"')
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert read_study(tmp_path / "study.toml").problem.grid.size == 33


def test_tables_and_scenarios_can_be_written_in_the_file(read):
    problem = read(
        """
        [precision]
        correlation = 1
        groups = { 3 = "north", 4 = 1 }
        [sites]
        costs = { 3 = 2.5 }
        default_cost = 1
        [[loading.scenarios]]
        name = "noon"
        load_scale = 0.4
        slack_vm_pu = 1.02
        loads_kva = { 5 = [-300, 0] }
        """
    ).problem
    assert problem.scenarios == (Scenario("noon", load_scale=0.4, slack_vm_pu=1.02, loads_kva={"5": -300}),)
    assert (problem.costs, problem.precision.groups) == ({"3": 2.5}, {"3": "north", "4": "1"})


@pytest.mark.parametrize("spelt", ['"0.7%"', '" 0.7 % "', "0.007", '"0.007"', "7e-3"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_spelling_of_a_share_gives_the_same_float(read, spelt, encoding):
    assert read(f"# σ\n[limits]\nvoltage = {spelt}", encoding).problem.limits == Limits(voltage=0.007)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[limits]\nvoltge = 0.003", "unknown key 'voltge' in [limits]. Did you mean 'voltage'?"),
        ("[limit]\nvoltage = 0.003", "Did you mean 'limits'?"),
        ("budget = 3", "Did you mean 'budget' in [sites]?"),
        ("voltage-limit = 0.003", "Did you mean 'voltage' in [limits]?"),
        ("[limits]\nbudget = 3", "Did you mean 'budget' in [sites]?"),
        ("[sites]\nforbid = [3]", "Did you mean 'forbidden'"),
        ('[limits]\ngrid = "x"', "Did you mean 'grid', above the first section?"),
        ("[search]\nzzz = 1", "The known ones are strategy, "),
        ("[[loading.scenarios]]\nname = 'a'\nloadscale = 2", "Did you mean 'load_scale'?"),
        ("[[loading.scenarios]]\nload_scale = 2", "no name"),
        ("limits = 3", "must be a section"),
        ("[limits]\ncurrent = 5", "limits.current is 5, which is ambiguous"),
        ("[limits]\nvoltage = 0.3%", "line 2"),
        ("[limits]\nvoltage = true", "limits.voltage is True"),
        ("[limits.voltage_at]\n1.5 = 0.003", "in quotes"),
        ("[limits.voltage_at]\n3 = 7", "limits.voltage_at at '3' is 7"),
        ("[sites]\nexisting = [1.0]", "in quotes"),
        ('[sites]\nadmit_leaves = "no"', "true or false"),
        ("format_version = 2\nfuture = 1", "format_version 2"),
        ("format_version =\u00a01", "no-break space"),
        ("grid = “cigre_mv”", "quotation mark"),
        ('grid = "C:\\grids"', "forward slashes"),
        ("[search]\nseed = 1\nseed = 2\n", "once"),
        ("grid = 3", "grid is 3"),
        ("", "no settings"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(read, text, words):
    with pytest.raises(PlacementError, match=f"study.toml.*{re.escape(words)}"):
        read(text)


def test_a_study_needs_one_grid(tmp_path):
    (tmp_path / "study.toml").write_text("format_version = 1")
    with pytest.raises(SettingsError, match="names 0 grids"):
        read_study(tmp_path / "study.toml")


_ATOMS = ["0", "3", "-1", "0.5", "1e308", "nan", "inf", "true", '""', '"3"', '"none"', '"5%"', "2024-01-01"]
_VALUES = st.recursive(
    st.sampled_from([*_ATOMS, "9" * 400, r'"\u0000"']),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["3", "name", '"line:1"']), inner)
    ),
    max_leaves=3,
)


@pytest.mark.filterwarnings("ignore::placement.PlacementWarning")
@settings(max_examples=400)
@given(key=st.sampled_from(list(SETTINGS)), value=_VALUES)
def test_any_value_gives_a_study_or_our_own_error(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(f"{key} = {value}")
    with suppress(PlacementError):
        assert read_study(path, GRID).problem.grid is GRID


def test_the_manual_lists_every_key_with_its_flag():
    manual = (Path(__file__).parents[2] / "docs" / "study-file.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+\.\w+)` \| `(--[\w-]+)", manual, re.MULTILINE)
    assert dict(listed) == {key: setting.flag for key, setting in SETTINGS.items()}


def test_a_path_in_place_of_the_grid_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("format_version = 1")
    with pytest.raises(SettingsError, match="must be of the type Grid, not str"):
        read_study(tmp_path / "study.toml", "cigre_mv")
