"""From a source's own columns to readings that can be trusted."""
