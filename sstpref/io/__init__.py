"""Readers, writers and CF metadata. Nothing here knows a model."""
