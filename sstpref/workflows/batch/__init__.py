"""Many fits, of windows by depths, into one cube."""
