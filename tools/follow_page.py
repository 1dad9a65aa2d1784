"""Running the code of a page of the manual, as a reader would."""

from __future__ import annotations

import glob
import re
import shlex
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from sstpref.cli.app import app
from sstpref.cli.console import EXIT_NOT_CONVERGED

DOCS = Path(__file__).parents[1] / "docs"


def follow(page: str, *, must_converge: bool = True) -> dict[str, Any]:
    """Run a page in the working folder. Returns its Python names, and all that its commands ``printed``.

    A block that needs a cluster is left out.
    """
    names: dict[str, Any] = {"printed": ""}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language in ("sh", "bash") and "tcp://" not in code:
            for line in filter(str.strip, code.replace("\\\n", "").splitlines()):
                names["printed"] += _run(line, (0,) if must_converge else (0, EXIT_NOT_CONVERGED))
    return names


def _run(line: str, allowed_codes: tuple[int, ...]) -> str:
    program, *words = shlex.split(line, comments=True)
    if program != "sstpref":
        raise ValueError(f"Only sstpref's own commands can be followed: {line}")
    words = [match for word in words for match in sorted(glob.glob(word)) or [word]]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    if result.exit_code not in allowed_codes:
        raise RuntimeError(f"{line} exited with {result.exit_code}:\n{result.stderr}")
    return f"$ {line}\n{result.output}"
