from dataclasses import replace

import pytest

from placement import PlacementWarning, Scenario, write_grid
from placement.grid.build import build_grid
from placement.grid.hints import unit_hint
from placement.readers import BUNDLED_GRIDS, read_grid
from tests.support.grids import quietly


def mistyped(name, table, fields, factor, only=None):
    """Return a bundled grid with some values scaled, in every element but transformers or only in one."""
    with quietly():
        network = read_grid(name).network
        elements = tuple(
            replace(
                item, **{field: getattr(item, field) and factor * getattr(item, field) for field in fields}
            )
            if only in (None, index) and getattr(item, "kind", "") != "transformer"
            else item
            for index, item in enumerate(getattr(network, table))
        )
        return build_grid(replace(network, **{table: elements}))


@pytest.mark.parametrize("name", BUNDLED_GRIDS)
@pytest.mark.parametrize("factor", [0.2, 1, 4])
def test_a_light_or_heavy_loading_is_no_unit_mistake(name, factor):
    assert unit_hint(mistyped(name, "loads", ["p_kw", "q_kvar"], factor)) == ""


@pytest.mark.parametrize("name", BUNDLED_GRIDS)
@pytest.mark.parametrize(
    ("table", "fields", "words"),
    [
        ("loads", ["p_kw", "q_kvar"], "kW typed where MW"),
        ("branches", ["r_ohm", "x_ohm", "b_from_us", "b_to_us"], "metres typed where km"),
        ("buses", ["base_kv"], "volts typed where kV"),
    ],
)
def test_values_a_thousand_times_too_large_are_named(name, table, fields, words):
    assert unit_hint(mistyped(name, table, fields, 1000)).startswith(f" Were {words}")


def test_values_a_thousand_times_too_small_are_named():
    assert "kA typed where A" in unit_hint(mistyped("cigre_mv", "branches", ["rating_a"], 0.001))
    assert "MW typed where kW" in unit_hint(mistyped("case33bw", "loads", ["p_kw", "q_kvar"], 0.001))


def test_one_mistyped_element_is_singled_out():
    grid = mistyped("case33bw", "loads", ["p_kw", "q_kvar"], 1000, only=5)
    assert f"load at {grid.network.loads[5].bus!r} is" in unit_hint(grid)
    grid = mistyped("case33bw", "branches", ["r_ohm", "x_ohm"], 1000, only=5)
    assert f"impedance of {grid.network.branches[5].id!r} is" in unit_hint(grid)


def test_a_scenarios_loads_are_judged_in_place_of_the_grids():
    grid = mistyped("case33bw", "loads", [], 1)
    assert "kW typed where MW" in unit_hint(grid, 1000 * grid.load_pu)


@pytest.mark.parametrize(
    ("table", "fields", "factor", "words"),
    [
        ("buses", ["base_kv"], 1000, "volts typed where kV"),
        ("sources", ["vm_pu"], 12.66, "slack at '0' is set to 12.66 pu"),
        ("loads", ["p_kw", "q_kvar"], 0.001, "MW typed where kW"),
        ("branches", ["rating_a"], 1000, "A typed where kA.* up to 400 kA"),
    ],
)
def test_mistakes_that_a_power_flow_survives_are_named_on_reading(tmp_path, table, fields, factor, words):
    write_grid(mistyped("case33bw", table, fields, factor), tmp_path / "grid")
    with pytest.warns(PlacementWarning, match=words):
        read_grid(tmp_path / "grid")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"study_cases": (Scenario("peak", slack_vm_pu=102),)}, "study case 'peak' is set to 102 pu"),
        ({"loads": ()}, "no loads and no generators"),
    ],
)
def test_what_would_make_devices_seem_needless_is_named_on_reading(tmp_path, changes, words):
    write_grid(build_grid(replace(read_grid("case33bw").network, **changes)), tmp_path / "grid")
    with pytest.warns(PlacementWarning, match=words):
        read_grid(tmp_path / "grid")
