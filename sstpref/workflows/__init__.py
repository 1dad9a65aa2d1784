"""Whole jobs, from xarray to xarray: fit, predict, validate, compare, batch, plot."""
