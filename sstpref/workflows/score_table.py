"""Scores as text."""

from __future__ import annotations

from collections.abc import Mapping


def score_table(rows: Mapping[str, Mapping[str, float]], units: str) -> str:
    """A line for each label, under a heading."""
    width, units = max(14, *(len(label) + 2 for label in rows)), units.replace("degree_Celsius", "°C")
    bias, rmse = (f"{name} {units}".strip() for name in ("bias", "RMSE"))
    lines = [f"{'':<{width}}{bias:>12}{rmse:>12}{'ignorance':>11}{'95% coverage':>14}"]
    for label, row in rows.items():
        figures = f"{row['bias']:>+12.3f}{row['rmse']:>12.3f}{row['ignorance']:>11.3f}{row['coverage']:>14.1%}"
        lines.append(f"{label:<{width}}{figures}")
    return "\n".join(lines)
