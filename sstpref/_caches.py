"""Somewhere to keep caches when neither the install nor the home can be written, as in a container or on a cluster."""

from __future__ import annotations

import atexit
import functools
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path


@functools.cache
def spare_folder() -> Path | None:
    """A temporary folder of this user's own, if possible the same from run to run."""
    # A container with a read-only root may still have shared memory.
    for parent in (None, "/dev/shm"):
        try:
            return _private_folder(Path(parent or tempfile.gettempdir()))
        except OSError:
            continue
    return None


def _private_folder(parent: Path) -> Path:
    # Numba runs the code that it finds in its cache, so nobody else may be able to put any there.
    if hasattr(os, "getuid"):
        folder = parent / f"sstpref-cache-{os.getuid()}"
        if not os.path.lexists(folder):
            folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700 and found.st_uid == os.getuid() and _writable(folder):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="sstpref-cache-", dir=parent))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _writable(folder: Path) -> bool:
    """Whether the folder can be written in, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def settle_matplotlib() -> None:
    """Without this Matplotlib still runs, but it complains, and indexes the fonts again each time."""
    if os.environ.get("MPLCONFIGDIR") or sys.platform != "linux":
        return
    usual = {"XDG_CONFIG_HOME": "~/.config", "XDG_CACHE_HOME": "~/.cache"}
    folders = [Path(os.environ.get(name) or os.path.expanduser(path), "matplotlib") for name, path in usual.items()]
    if not all(folder.is_absolute() and _writable(folder) for folder in folders) and (spare := spare_folder()):
        os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")
