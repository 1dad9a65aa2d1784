"""The ``sstpref`` command. Commands import the library inside their bodies, which keeps ``--help`` quick."""

from __future__ import annotations


def main() -> None:
    """Run the command line."""
    from sstpref._caches import settle_matplotlib
    from sstpref.cli.app import app

    settle_matplotlib()
    app(prog_name="sstpref")
