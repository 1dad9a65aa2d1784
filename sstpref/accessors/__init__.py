"""The ``.pref`` namespace."""
