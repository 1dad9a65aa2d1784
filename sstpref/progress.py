"""How long jobs say what they are doing."""

from collections.abc import Callable

#: Called with a line of text now and then.
Progress = Callable[[str], None] | None
