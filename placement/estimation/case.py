"""A case: one loading, solved, with the noise of every reading that could be taken in it."""

from dataclasses import dataclass

from placement.compiled import Records


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    name: str
    circuit: Records  # CIRCUIT
    state: Records  # STATE
    noise: Records  # NOISE
    cause_count: int
