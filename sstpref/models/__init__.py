"""The field, the errors and the sampling models, as terms for the engine. Arrays only."""
