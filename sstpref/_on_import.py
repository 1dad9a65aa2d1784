"""Import one module as soon as another has loaded.

xarray takes about half a second to import. This lets ``import sstpref`` register its accessor in either order of
imports, while ``sstpref --help`` never loads xarray.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Watcher:
    def __init__(self, watched: str, follower: str) -> None:
        self.watched, self.follower = watched, follower
        self.searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self.watched or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_then_follow(module: ModuleType) -> None:
            execute(module)
            importlib.import_module(self.follower)

        spec.loader.exec_module = execute_then_follow  # type: ignore[method-assign]
        return spec


def import_after(watched: str, follower: str) -> None:
    """Import ``follower`` now if ``watched`` is loaded, and otherwise right after it is."""
    if watched in sys.modules:
        importlib.import_module(follower)
    else:
        sys.meta_path.insert(0, _Watcher(watched, follower))
