"""The share of a fit that goes to factorisation, selected inversion and solves."""

import time
from contextlib import ExitStack
from unittest import mock

from sstpref.laplace.sparse.cholesky import Cholesky


class KernelClock(ExitStack):
    def __init__(self, clock=time.perf_counter):
        super().__init__()
        self._clock = clock

    def __enter__(self):
        self.seconds = {"factorise": 0.0, "selected_inverse": 0.0, "solve": 0.0}
        for name in self.seconds:
            self.enter_context(mock.patch.object(Cholesky, name, self._timed(name, getattr(Cholesky, name))))
        return self

    def _timed(self, name, method):
        def timed(*arguments):
            began, before = self._clock(), self.seconds[name]
            try:
                return method(*arguments)
            finally:  # A solve that calls itself counts once.
                self.seconds[name] = before + self._clock() - began

        return timed

    def shares(self, total):
        labels = ("factorising", "inverting", "solving")
        parts = (f"{s / total:.0%} {label}" for label, s in zip(labels, self.seconds.values(), strict=True))
        return f"{sum(self.seconds.values()) / total:.0%} in the sparse algebra ({', '.join(parts)})"
