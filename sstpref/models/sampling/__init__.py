"""Models of where the readings were taken."""
