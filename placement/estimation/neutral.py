"""The impedances that make a phase-by-phase estimate allow for the current in the neutral."""

import numpy as np

from placement.arrays import Complexes
from placement.errors import warn
from placement.grid.tree import Grid

TYPICAL_ZERO_SEQUENCE_RATIO = 4.0  # Z0/Z1 of a cable whose neutral is like its phase conductors


def has_zero_sequence(grid: Grid) -> bool:
    """Say whether the grid's file gives the zero-sequence impedance of any line."""
    return bool(np.any(np.isfinite(grid.zero_sequence_impedance_pu) & ~grid.is_transformer))


def neutral_impedance_pu(grid: Grid) -> Complexes:
    """Return the series impedance, (n,), that each phase uses in place of `grid.impedance_pu`."""
    positive, zero = grid.impedance_pu, grid.zero_sequence_impedance_pu
    is_line = (np.array(grid.branch_ids) != "") & ~grid.is_transformer
    unknown = is_line & ~np.isfinite(zero)
    if unknown.any():
        warn(f"{unknown.sum()} lines have no zero-sequence impedance; Z0 = 4·Z1 is assumed.")
    zero = np.where(unknown, TYPICAL_ZERO_SEQUENCE_RATIO * positive, zero)
    return np.where(is_line, (zero + 2 * positive) / 3, positive)
