"""The share of a fit that goes to factorisation and selected inversion, below which it cannot be made faster."""

import time
from contextlib import ExitStack
from unittest import mock

from sstpref.laplace.sparse.cholesky import Cholesky


class KernelClock(ExitStack):
    def __enter__(self):
        self.seconds = {"factorise": 0.0, "selected_inverse": 0.0, "solve": 0.0}
        for name in self.seconds:
            self.enter_context(mock.patch.object(Cholesky, name, self._timed(name, getattr(Cholesky, name))))
        return self

    def _timed(self, name, method):
        def timed(*arguments):
            began = time.perf_counter()
            try:
                return method(*arguments)
            finally:
                self.seconds[name] += time.perf_counter() - began

        return timed

    def shares(self, total):
        labels = ("factorising", "inverting", "solving")
        return ", ".join(f"{s / total:.0%} {label}" for label, s in zip(labels, self.seconds.values(), strict=True))
