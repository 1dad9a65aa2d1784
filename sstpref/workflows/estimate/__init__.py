"""Running a fit, and judging its health."""
