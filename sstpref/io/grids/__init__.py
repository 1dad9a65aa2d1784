"""Gridded inputs, and the grids that maps are drawn on."""
