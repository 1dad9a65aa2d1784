"""Random fields: their priors, and what a fit knows of them."""
