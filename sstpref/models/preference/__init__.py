"""How animals respond to temperature, judged from their steps with the map taken as known."""
