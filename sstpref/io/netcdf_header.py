"""The header of a classic NetCDF file, which says how long the file should be."""

from __future__ import annotations

import math
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def classic_size(file: BinaryIO) -> int:
    """The size that a classic file's header promises. The NetCDF library reads what is missing as zeros."""

    def integer(size: int) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError("it ends within its header")
        return int.from_bytes(raw)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def entries() -> range:
        integer(4)
        return range(integer(wide))

    def skip_attributes() -> None:
        for _ in entries():
            skip(integer(wide))
            skip(_TYPE_BYTES[integer(4)] * integer(wide))

    version = integer(1)
    wide = 8 if version == 5 else 4
    records = integer(wide)
    lengths = []
    for _ in entries():
        skip(integer(wide))
        lengths.append(integer(wide))
    skip_attributes()
    end, per_record = 0, []
    for _ in entries():
        skip(integer(wide))
        shape = [lengths[integer(wide)] for _ in range(integer(wide))]
        skip_attributes()
        size = _TYPE_BYTES[integer(4)] * math.prod(filter(None, shape))
        integer(wide)
        begin = integer(4 if version == 1 else 8)
        if shape[:1] == [0]:
            per_record.append((begin, size))
        else:
            end = max(end, begin + size)
    if per_record and 0 < records < 256**wide - 1:
        stride = per_record[0][1] if len(per_record) == 1 else sum(size + -size % 4 for _, size in per_record)
        end = max(end, *(begin + (records - 1) * stride + size for begin, size in per_record))
    return end
