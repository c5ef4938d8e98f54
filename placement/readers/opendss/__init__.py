"""OpenDSS scripts: filtered here, solved by opendssdirect in a subprocess, and reduced to a network."""

from placement.readers.opendss.reader import read_opendss

__all__ = ["read_opendss"]
