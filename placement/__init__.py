"""Placement of measurement devices on radial distribution grids."""
