"""The ``sstpref`` command. Commands import the library inside their bodies, which keeps ``--help`` quick."""

from __future__ import annotations

import os


def main() -> None:
    """Run the command line."""
    # Set before NumPy loads, so that no idle thread pools start. A user's own setting wins.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from sstpref.cli.app import app

    app(prog_name="sstpref")
