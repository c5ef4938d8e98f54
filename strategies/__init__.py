"""The placement strategies, found by name through the entry-point group `placement.strategies`."""
