"""Write the published grids that come with the package, from the figures in `pandapower.networks`."""

import argparse
from dataclasses import replace
from pathlib import Path

from placement import Grid, build_grid, read_grid, write_grid


def published_grids() -> dict[str, Grid]:
    from pandapower import networks

    case33bw = networks.case33bw()
    case33bw.line["max_i_ka"] = 0.4  # it is published without ratings
    case33bw.bus["name"] = None  # they only repeat the indices
    nets = {
        "case33bw": case33bw,
        "cigre_mv": networks.create_cigre_network_mv(with_der="pv_wind"),
        "cigre_lv": networks.create_cigre_network_lv(),
    }
    return {name: build_grid(replace(read_grid(net).network, name=name)) for name, net in nets.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).with_name("output"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, grid in published_grids().items():
        write_grid(grid, folder / name)
        print(f"Wrote {folder / name}")


if __name__ == "__main__":
    main()
