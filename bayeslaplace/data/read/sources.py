"""From paths, patterns, folders and archives to the files inside, known by their content."""

import bz2
import glob
import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from ...messages import listed, warn
from .. import limits

_SIGNATURES = {
    b"\x89HDF": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "excel",
}
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST = 4


@dataclass
class Source:
    """One file. Unless it had to be unpacked, it stays on disk until it is needed."""

    name: str
    kind: str  # "text", "excel", "parquet" or "netcdf"
    content: bytes | Path
    bundled: bool = False  # found in a folder or archive, where a read-me may sit beside it

    def read(self, most: int | None = None) -> bytes:
        most = most or limits.MAX_TABLE_BYTES
        if isinstance(self.content, bytes):
            limits.check_size(self.name, len(self.content), most)
            return self.content
        limits.check_size(self.name, self.content.stat().st_size, most)
        return self.content.read_bytes()


def open_sources(path: str | os.PathLike[str]) -> Iterator[Source]:
    """Every file that `path` stands for, unpacked."""
    if "://" in str(path):
        raise ValueError(f"{path} is an address. Download the file, and give its path.")
    given = Path(path).expanduser()
    matches = (
        [given] if given.exists() else sorted(map(Path, glob.glob(str(given), recursive=True)))
    )
    files = {file: False for file in matches if not file.is_dir()}
    for folder in filter(Path.is_dir, [] if "**" in str(given) else matches):
        files = dict.fromkeys(_files_in(folder), True) | files
    if not files:
        raise FileNotFoundError(f"There is no file at {given}. Check the name and the folder.")
    for file, bundled in sorted(files.items()):
        with file.open("rb") as stream:
            head = stream.peek(512)
            if file.is_file() and not (head.startswith((*_COMPRESSIONS, *_ZIP)) or _is_tar(head)):
                yield Source(str(file), _kind(head), file, bundled)
                continue
            limits.check_size(str(file), file.stat().st_size, limits.MAX_TABLE_BYTES)
            yield from _unpack(str(file), _read(str(file), stream), bundled, 0)


def _files_in(folder: Path, depth: int = 0) -> list[Path]:
    """Beside files, only numbered folders are entered, since others may hold drafts or copies."""
    entries = sorted(entry for entry in folder.iterdir() if _visible(entry.name))
    files = [entry for entry in entries if entry.is_file()]
    folders = [entry for entry in entries if entry.is_dir()]
    entered = [f for f in folders if depth < _DEEPEST and (not files or f.name.isdecimal())]
    if left := [f.name for f in folders if f not in entered]:
        warn(f"{folder} has folders that were not read: {listed(left)}. Add '/**' to read them.")
    return files + [file for inner in entered for file in _files_in(inner, depth + 1)]


def _unpack(name: str, content: bytes, bundled: bool, depth: int) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise ValueError(f"{name} is an archive within too many others. Unpack it first.")
    try:
        opener = next((o for start, o in _COMPRESSIONS.items() if content.startswith(start)), None)
        if opener:
            yield from _unpack(name, _read(name, opener(io.BytesIO(content))), bundled, depth + 1)
        elif content.startswith(_ZIP):
            yield from _unzip(name, content, bundled, depth)
        elif _is_tar(content):
            with tarfile.open(fileobj=io.BytesIO(content)) as archive:
                for member in archive:
                    if member.isfile() and _visible(member.name):
                        inner = _read(name, archive.extractfile(member))
                        yield from _unpack(f"{name}/{member.name}", inner, True, depth + 1)
        else:
            yield Source(name, _kind(content), content, bundled)
    except _DAMAGE as error:
        raise ValueError(
            f"{name} cannot be unpacked ({error}). If it was cut short, copy or download it again."
        ) from error


def _unzip(name: str, content: bytes, bundled: bool, depth: int) -> Iterator[Source]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = sorted(archive.namelist())
        size = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.xml" in members:
            limits.check_size(name, size, limits.MAX_SPREADSHEET_BYTES)
            yield Source(name, "excel", content, bundled)
            return
        if {"mimetype", "[Content_Types].xml"} & set(members):
            raise ValueError(
                f"{name} is a kind of document we cannot read. Save it as .xlsx or CSV."
            )
        limits.check_size(name, size, limits.MAX_TABLE_BYTES)
        for member in members:
            if not member.endswith("/") and _visible(member):
                yield from _unpack(f"{name}/{member}", archive.read(member), True, depth + 1)


def _read(name: str, stream: Any) -> bytes:
    """Read in steps, since a compressed stream does not say how large it is."""
    content = io.BytesIO()
    while chunk := stream.read(2**24):
        content.write(chunk)
        limits.check_size(name, content.tell(), limits.MAX_TABLE_BYTES)
    return content.getvalue()


def _is_tar(content: bytes) -> bool:
    return content[257:263] in (b"ustar\0", b"ustar ")


def _kind(content: bytes) -> str:
    return _SIGNATURES.get(content[:4], "text")


def _visible(name: str) -> bool:
    """False for what macOS and Excel leave beside a file."""
    return not PurePosixPath(name).name.startswith((".", "~$")) and "__MACOSX" not in name
