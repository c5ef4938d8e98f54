"""How long it takes to read pandapower JSON and build the grid, against the number of buses."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from placement import read_grid


def write_random_tree(bus_count: int, path: Path) -> None:
    """Every bus has a name, coordinates, a line with a switch and a load."""
    import pandapower

    net = pandapower.create_empty_network()
    below = np.arange(1, bus_count)
    above = (below * np.random.default_rng(0).random(len(below))).astype(int)
    pandapower.create_buses(net, bus_count, 20, name=[f"Bus {bus}" for bus in range(bus_count)])
    net.bus["geo"] = [f'{{"coordinates": [{bus}, 0], "type": "Point"}}' for bus in range(bus_count)]
    pandapower.create_ext_grid(net, 0)
    lines = pandapower.create_lines_from_parameters(net, above, below, 0.1, 0.2, 0.1, 250, 0.3)
    pandapower.create_switches(net, above, lines, "l")
    pandapower.create_loads(net, below, 0.001, 0.0003)
    pandapower.to_json(net, str(path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small grid")
    parser.add_argument("--buses", type=int, nargs="+", default=[10_000, 100_000])
    arguments = parser.parse_args()
    print(f"{'buses':>10}{'file MB':>10}{'seconds':>10}")
    for bus_count in [200] if arguments.quick else arguments.buses:
        with tempfile.TemporaryDirectory() as folder:
            write_random_tree(bus_count, path := Path(folder) / "net.json")
            start = time.perf_counter()
            grid = read_grid(path)
            seconds = time.perf_counter() - start
            print(f"{len(grid.node_of_bus):>10,}{path.stat().st_size / 1e6:>10.1f}{seconds:>10.2f}")


if __name__ == "__main__":
    main()
