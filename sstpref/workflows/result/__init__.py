"""The finished fit: its maps, totals, summary and file."""
