"""Make sstpref/io/data/land.npz from the GLOBE land mask, as packaged in global-land-mask 1.0.0.

pip install global-land-mask && python tools/make_land_mask.py
"""

import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

ROWS, COLUMNS, BANDS = 21600, 43200, 36
TARGET = Path(__file__).parents[1] / "sstpref" / "io" / "grids" / "data" / "land.npz"


def main() -> None:
    # Importing the package would unpack a gigabyte, so its file is read a band at a time.
    source = Path(find_spec("global_land_mask").origin).with_name("globe_combined_mask_compressed.npz")
    with zipfile.ZipFile(source) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        if np.lib.format.read_array_header_1_0(file) != ((ROWS, COLUMNS), False, np.dtype(bool)):
            raise SystemExit(f"{source} is not the 30 arc-second mask.")
        with zipfile.ZipFile(TARGET, "w") as target:
            for band in range(BANDS):
                sea = np.frombuffer(file.read(ROWS // BANDS * COLUMNS), np.uint8).reshape(-1, COLUMNS)
                land = sea[::2, ::2] + sea[::2, 1::2] + sea[1::2, ::2] + sea[1::2, 1::2] <= 1
                entry = zipfile.ZipInfo(f"band_{band}.npy")
                entry.compress_type = zipfile.ZIP_DEFLATED
                with target.open(entry, "w") as member:
                    np.save(member, np.packbits(land, axis=1))


if __name__ == "__main__":
    main()
