"""A line after the end of a file that vouches for every byte before it.

NetCDF readers ignore it. It is checked without HDF5, which misreads some damage in silence.
"""

import hashlib
import os
from pathlib import Path

_MARK = b"\nbayeslaplace sha256 "
_LENGTH = len(_MARK) + 65


def seal(path: Path) -> None:
    line = _line(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(line)


def is_intact(path: Path) -> bool | None:
    """Whether the file matches its checksum, or None if it ends without one."""
    size = max(path.stat().st_size - _LENGTH, 0)
    with path.open("rb") as file:
        file.seek(size, os.SEEK_SET)
        line = file.read()
    return line == _line(path, size) if line.startswith(_MARK) else None


def _line(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(min(size - file.tell(), 1 << 20)):
            digest.update(block)
    return _MARK + digest.hexdigest().encode() + b"\n"
