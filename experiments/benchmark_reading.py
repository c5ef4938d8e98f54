"""How long it takes to read pandapower JSON and build the grid, against the number of buses."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.publishing import Row, make_parser, publish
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


def timed_reading(bus_count: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        write_random_tree(bus_count, path := Path(folder) / "net.json")
        start = time.perf_counter()
        grid = read_grid(path)
        seconds = time.perf_counter() - start
        file_mb = path.stat().st_size / 1e6
    return {"buses": len(grid.node_of_bus), "file_mb": round(file_mb, 1), "seconds": round(seconds, 3)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = make_parser("reading", __doc__)
    parser.add_argument("--buses", type=int, nargs="+", default=[10_000, 100_000])
    options = parser.parse_args(arguments)
    rows = [timed_reading(bus_count) for bus_count in ([200] if options.quick else options.buses)]
    publish(options.output / "reading.csv", rows)


if __name__ == "__main__":
    main()
