"""power-grid-model's JSON input files."""

from placement.readers.power_grid_model.network import read_power_grid_model

__all__ = ["read_power_grid_model"]
