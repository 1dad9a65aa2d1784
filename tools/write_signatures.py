"""Write the table of options into the signatures that take them, where an editor can see them.

Run ``python tools/write_signatures.py`` after changing an option, or a keyword of ``open_tracks``. It rewrites each
signature from a marker to its closing bracket. A test fails while one is out of date.
"""

from __future__ import annotations

import ast
import re
from pathlib import Path

from sstpref.workflows.options import DEFAULTS, TABLE, Options

PACKAGE = Path(__file__).resolve().parents[1] / "sstpref"
MARKER = "# From here on, written by tools/write_signatures.py from "
SIGNATURE = re.compile(
    rf"(?P<head>def \w+\(\n(?P<own>(?: .*,\n)*?)(?P<indent> +){MARKER}(?P<sources>.*)\n)(?s:.*?)(?P<tail>^ *\) ->)",
    re.MULTILINE,
)


def option_keywords() -> dict[str, str]:
    keywords = {}
    for name, row in TABLE.items():
        kind, default = row.takes or Options.__annotations__[name], DEFAULTS[name]
        keywords[name] = f"{kind} | None = None" if isinstance(default, dict) else f"{kind} = {default!r}"
    return keywords


def reading_keywords() -> dict[str, str]:
    module = ast.parse((PACKAGE / "io/tracks/open.py").read_text(encoding="utf-8"))
    (arguments,) = (node.args for node in module.body if getattr(node, "name", None) == "open_tracks")
    return {
        argument.arg: f"{ast.unparse(argument.annotation)} = {ast.unparse(default)}"
        for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    }


def _signature(found: re.Match[str]) -> str:
    own = re.findall(r"^ *(\w+)", found["own"], re.MULTILINE)
    keywords = (reading_keywords() if "open_tracks" in found["sources"] else {}) | option_keywords()
    lines = (f"{found['indent']}{name}: {rest},\n" for name, rest in keywords.items() if name not in own)
    return found["head"] + "".join(lines).replace("'", '"') + found["tail"]


def out_of_date() -> dict[Path, str]:
    """The new text of each file that needs it."""
    texts = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    written = {path: SIGNATURE.sub(_signature, text) for path, text in texts.items() if MARKER in text}
    return {path: text for path, text in written.items() if text != texts[path]}


if __name__ == "__main__":
    for path, text in out_of_date().items():
        path.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(PACKAGE.parent)}")
