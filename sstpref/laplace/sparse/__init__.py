"""Sparse Cholesky factors, their solves and their selected inverses."""
