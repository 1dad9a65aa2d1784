"""Scoring a map against a gridded reference."""
