"""The grids that come with the package, stored as our own tables."""

from pathlib import Path
from types import MappingProxyType

BUNDLED_GRIDS = MappingProxyType(
    {
        "case33bw": "Baran and Wu's 33-bus 12.66 kV feeder, with an assumed rating of 400 A on every line",
        "cigre_mv": "CIGRE's European 20 kV benchmark, 15 buses, with its solar and wind generators",
        "cigre_lv": "CIGRE's European 0.4 kV benchmark, 44 buses in three feeders",
        "synthetic85": "A synthetic urban grid of 10 MV and 75 LV nodes, shaped like the paper's",
    }
)


def bundled_folder(name: str) -> Path:
    return Path(__file__).with_name("data") / name
