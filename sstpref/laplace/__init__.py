"""A sparse Laplace approximation with exact gradients. Nothing here knows an ocean."""
