"""Projections, regions and meshes."""
