"""Outputs that appear whole or not at all."""

from __future__ import annotations

import ctypes
import glob
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sstpref.errors import InputError, OutputError, OutputExistsError, SstprefError

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_ZARR_MARKS = (".zgroup", "zarr.json")


def check_output(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Raise now what writing to ``path`` would raise after a long job."""
    path = Path(path).expanduser()
    try:
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it, or give another path.")
        if path.exists() and not overwrite:
            raise OutputExistsError(f"{path} exists. Give another name, or overwrite=True (--overwrite).")
        if path.is_dir() and any(path.iterdir()) and not any((path / mark).exists() for mark in _ZARR_MARKS):
            raise InputError(f"{path} is a folder of other files, which would be lost. Give another name.")
        if not os.access(path.resolve().parent, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write {path}: its folder is read-only. Give another path.")
    except SstprefError:
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Give another path.") from error
    return path


@contextmanager
def atomic_output(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """Yield a path at which to make a file or a folder, which takes the place of ``path`` once it is complete."""
    path = check_output(path, overwrite)
    target, scratch = path.resolve(), None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=_scratch_prefix(target), suffix=".partial", dir=target.parent))
        temporary = scratch / path.name
        yield temporary
        for file in temporary.rglob("*") if temporary.is_dir() else [temporary]:
            if file.is_file():
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
        # Another run may have written it meanwhile.
        check_output(path, overwrite)
        if target.exists():
            with suppress(OSError):
                if target.is_dir() == temporary.is_dir():
                    shutil.copymode(target, temporary)
        if target.exists() and (target.is_dir() or temporary.is_dir()):
            _swap(temporary, target)
        else:
            os.replace(temporary, target)
    except (OSError, RuntimeError) as error:
        # The NetCDF library reports a full disk as a RuntimeError.
        if isinstance(error, SstprefError) or not (isinstance(error, OSError) or str(error).startswith("NetCDF")):
            raise
        cause = getattr(error, "strerror", None) or error
        raise OutputError(f"Could not write {path}: {cause}. Check the free space and the permissions.") from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def _exchange(new: Path, old: Path) -> bool:
    """Swap two paths in one step, if the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(swap and swap(_AT_FDCWD, os.fsencode(new), _AT_FDCWD, os.fsencode(old), _RENAME_EXCHANGE) == 0)


def _swap(new: Path, old: Path) -> None:
    """Put ``new`` in the place of ``old``, where one is a folder and so a plain rename will not do."""
    if _exchange(new, old):
        return
    aside = old.with_name(f"{old.name}{new.parent.stem}.earlier")
    os.rename(old, aside)
    try:
        os.rename(new, old)
    except BaseException:
        os.rename(aside, old)
        raise
    os.rename(aside, new)


def _scratch_prefix(target: Path) -> str:
    """Tells one output's scratch folders from another's, however long its name."""
    return f".sstpref-{zlib.crc32(os.fsencode(target.name)):08x}-"


def _set_aside(target: Path) -> list[Path]:
    return sorted(target.parent.glob(f"{glob.escape(target.name)}{_scratch_prefix(target)}*.earlier"))


def restore_earlier(path: Path) -> None:
    """Put back a folder that a killed run had set aside, where two could not be swapped in one step."""
    target = path.resolve()
    if not target.exists() and (aside := _set_aside(target)):
        os.rename(aside[0], target)


def remove_leftovers(store: Path) -> None:
    """Delete what killed runs left in and beside a Zarr store. The caller must be its only writer."""
    target = store.resolve()
    for folder in [*target.parent.glob(f"{_scratch_prefix(target)}*.partial"), *_set_aside(target)]:
        shutil.rmtree(folder, ignore_errors=True)
    for chunk in target.glob("*/*.partial"):
        chunk.unlink()


def make_folder(path: str | os.PathLike[str]) -> Path:
    """A folder for several outputs, which may exist already."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made ({error.strerror}). Choose another with -o.") from None
    return folder


def check_outputs(targets: Mapping[str, tuple[Path, Collection[str]]], inputs: Sequence[Any], overwrite: bool) -> None:
    """Before any work: each output has a known suffix, a name of its own, and a place to go."""
    taken = {Path(item).resolve(): "an input" for item in inputs}
    for what, (path, suffixes) in targets.items():
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path} is not a format for {what}. End it with one of: {', '.join(suffixes)}.")
        if path.resolve() in taken:
            raise InputError(f"{path} is named for both {taken[path.resolve()]} and {what}. Give each its own name.")
        taken[check_output(path, overwrite).resolve()] = what
