"""MATPOWER case files, read by a small evaluator and never executed."""

from placement.readers.matpower.case import read_matpower

__all__ = ["read_matpower"]
