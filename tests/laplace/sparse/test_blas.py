import ctypes

import pytest

from sstpref.errors import FitError
from sstpref.laplace.sparse.blas import integer_bytes


def ilaver(width, order):
    def version(*buffers):
        for buffer, number in zip(buffers, (3, 12, 0), strict=True):
            ctypes.memmove(buffer, number.to_bytes(width, order), width)

    return version


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("width", [4, 8])
def test_the_width_of_a_librarys_integers_is_measured(width, order):
    assert integer_bytes(ilaver(width, order)) == width


def test_an_unknown_width_is_refused():
    with pytest.raises(FitError, match="2 bytes"):
        integer_bytes(ilaver(2, "little"))
