import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement import SettingsError, Source, build_grid, read_grid
from placement.figures.layout import lay_out
from placement.figures.tidy import tidy_positions
from tests.figures.examples import placed, tree


@st.composite
def forests(draw):
    return np.array([draw(st.integers(-1, node - 1)) for node in range(draw(st.integers(1, 40)))])


def at(grid, layout, bus):
    return layout.xy[grid.node_of_bus[bus]]


@given(forests())
def test_a_tidy_forest_keeps_nodes_apart_crosses_no_branches_and_centres_parents(parent):
    x, y = tidy_positions(parent).T
    assert np.all(y == np.where(parent < 0, 0, y[parent] - 1))
    for level in set(y):
        nodes = np.flatnonzero(y == level)
        nodes = nodes[np.argsort(x[nodes])]
        assert np.all(np.diff(x[nodes]) >= 1 - 1e-9)
        assert level == 0 or np.all(np.diff(x[parent[nodes]]) >= 0)
    for node in set(parent) - {-1}:
        children = x[parent == node]
        assert x[node] == pytest.approx((children.min() + children.max()) / 2, abs=1e-9)


def test_a_chain_deeper_than_the_call_stack_is_a_straight_line():
    xy = tidy_positions(np.arange(-1, 19_999))
    assert np.ptp(xy, axis=0).tolist() == [0, 19_999]


def test_the_files_coordinates_are_kept_up_to_a_shift():
    grid = read_grid("case33bw")
    layout = lay_out(grid)
    assert layout.to_scale
    assert layout.xy - layout.xy[0] == pytest.approx(grid.position - grid.position[0])


def test_degrees_of_longitude_shrink_with_the_latitude():
    grid = placed(tree([0, 0]), {"0": (10, 60), "1": (10.02, 60), "2": (10, 60.01)})
    layout = lay_out(grid)
    east, north = (math.dist(at(grid, layout, "0"), at(grid, layout, bus)) for bus in "12")
    assert east == pytest.approx(north, rel=1e-3)  # both 1.1 km


@pytest.mark.parametrize("unknown", [(None, None), (0, 0)])
def test_a_bus_with_no_place_goes_between_its_neighbours(unknown):
    grid = placed(tree([0, 1, 2]), {"0": (5000, 7000), "1": unknown, "2": (5040, 7000), "3": (5040, 7030)})
    layout = lay_out(grid)
    assert at(grid, layout, "1") - at(grid, layout, "0") == pytest.approx([20, 0])


def test_an_end_with_no_place_carries_on_along_its_feeder():
    grid = placed(tree([0, 1, 2, 3]), {"0": (0, 0), "1": (3, 4), "2": (6, 8)})
    assert at(grid, lay_out(grid), "4") == pytest.approx([12, 16])


@pytest.mark.parametrize("coordinates", [{}, {"0": (1, 1), "1": (2, 2)}, dict.fromkeys("012345", (7, 7))])
def test_too_few_distinct_coordinates_give_the_tree(coordinates):
    assert not lay_out(placed(tree([0, 1, 2, 3, 4]), coordinates)).to_scale


@given(st.data())
def test_every_node_of_a_partly_placed_forest_gets_a_point_of_its_own(data):
    network = tree([data.draw(st.integers(0, node)) for node in range(11)]).network
    cut = network.branches[data.draw(st.integers(0, 10))]
    branches = tuple(branch for branch in network.branches if branch is not cut)
    sources = (*network.sources, Source(id="second", bus=cut.to_bus))
    forest = build_grid(replace(network, branches=branches, sources=sources))
    point = st.tuples(st.integers(0, 4), st.integers(0, 4))
    coordinates = data.draw(st.dictionaries(st.sampled_from(list(forest.node_of_bus)), point, min_size=7))
    xy = lay_out(placed(forest, coordinates)).xy
    assert np.isfinite(xy).all()
    assert len(np.unique(xy, axis=0)) == forest.size


def test_the_tree_can_be_asked_for_and_an_unknown_layout_is_refused():
    grid = read_grid("case33bw")
    assert np.array_equal(lay_out(grid, "tree").xy, tidy_positions(grid.parent))
    with pytest.raises(SettingsError, match="'spring'"):
        lay_out(grid, "spring")
