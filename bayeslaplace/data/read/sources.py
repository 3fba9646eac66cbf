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
from typing import IO

import pyarrow as pa

from ...messages import listed, warn
from .. import limits

_FORMATS = {
    (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"): "netcdf",
    (b"PAR1",): "parquet",
    (b"\xd0\xcf\x11\xe0",): "excel",
    (b"PK\x03\x04", b"PK\x05\x06"): "zip",
}
_DECOMPRESSORS: dict[bytes, Callable] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError)
_DEEPEST_FOLDER = 4


@dataclass
class Source:
    """One file. Unless it had to be unpacked, it stays on disk until it is needed."""

    name: str
    kind: str  # "text", "excel", "parquet" or "netcdf"
    content: bytes | Path
    bundled: bool  # found in a folder or archive, where a read-me may sit beside it

    def read(self, most: int | None = None) -> bytes:
        most = most or limits.MAX_TABLE_BYTES
        if isinstance(self.content, bytes):
            limits.check_size(self.name, len(self.content), most)
            return self.content
        limits.check_size(self.name, self.content.stat().st_size, most)
        return self.content.read_bytes()


def open_sources(path: str | os.PathLike[str]) -> Iterator[Source]:
    """Every file that `path` stands for, unpacked."""
    for file, bundled in sorted(_matching_files(path).items()):
        with file.open("rb") as stream:
            kind = _kind(stream.peek(512))
            if file.is_file() and kind not in ("zip", "tar", "compressed"):
                yield Source(str(file), kind, file, bundled)
                continue
            try:
                yield from _unpack(_load(str(file), stream, bundled))
            except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
                raise ValueError(
                    f"{file} cannot be unpacked ({error}). If it was cut short, copy or download "
                    "it again."
                ) from error


def _matching_files(path: str | os.PathLike[str]) -> dict[Path, bool]:
    """The files, and whether each was found by looking in a folder."""
    if "://" in str(path):
        raise ValueError(f"{path} is an address. Download the file, and give its path.")
    path = Path(path).expanduser()
    matches = [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))
    files = {file: False for file in matches if not file.is_dir()}
    for folder in filter(Path.is_dir, [] if "**" in str(path) else sorted(matches)):
        files = dict.fromkeys(_files_in(folder), True) | files
    if not files:
        raise FileNotFoundError(f"There is no file at {path}. Check the name and the folder.")
    return files


def _files_in(folder: Path, depth: int = 0) -> list[Path]:
    """Beside files, only numbered folders are entered, since others may hold drafts or copies."""
    entries = sorted(entry for entry in folder.iterdir() if _is_visible(entry.name))
    files = [entry for entry in entries if entry.is_file()]
    folders = [entry for entry in entries if entry.is_dir()]
    entered = [f for f in folders if depth < _DEEPEST_FOLDER and (not files or f.name.isdecimal())]
    if left := [f.name for f in folders if f not in entered]:
        warn(f"{folder} has folders that were not read: {listed(left)}. Add '/**' to read them.")
    return files + [file for inner in entered for file in _files_in(inner, depth + 1)]


def _load(name: str, stream: IO[bytes], bundled: bool) -> Source:
    content = _read(name, stream)
    for signature, decompressor in _DECOMPRESSORS.items():
        if content.startswith(signature):
            content = _read(name, decompressor(io.BytesIO(content)))
            break
    kind = _kind(content)
    return Source(name, _zip_kind(name, content) if kind == "zip" else kind, content, bundled)


def _unpack(source: Source) -> Iterator[Source]:
    """The members of an archive, or else the file itself."""
    for member in _members(source) if source.kind in ("zip", "tar") else [source]:
        if member.kind in ("zip", "tar", "compressed"):
            raise ValueError(f"{member.name} is an archive within another. Unpack the outer one.")
        yield member


def _members(archive: Source) -> Iterator[Source]:
    content = io.BytesIO(archive.read())
    if archive.kind == "zip":
        with zipfile.ZipFile(content) as zipped:
            for name in sorted(zipped.namelist()):
                if not name.endswith("/") and _is_visible(name):
                    yield _load(f"{archive.name}/{name}", zipped.open(name), bundled=True)
        return
    with tarfile.open(fileobj=content) as tar:
        for member in tar:
            if member.isfile() and _is_visible(member.name) and (file := tar.extractfile(member)):
                yield _load(f"{archive.name}/{member.name}", file, bundled=True)


def _zip_kind(name: str, content: bytes) -> str:
    """Workbooks and other documents are zip files too."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "xl/workbook.xml" in sizes:
        limits.check_size(name, sum(sizes.values()), limits.MAX_SPREADSHEET_BYTES)
        return "excel"
    if "mimetype" in sizes or "[Content_Types].xml" in sizes:
        raise ValueError(f"{name} is a kind of document we cannot read. Save it as .xlsx or CSV.")
    limits.check_size(name, sum(sizes.values()), limits.MAX_TABLE_BYTES)
    return "zip"


def _read(name: str, stream: IO[bytes]) -> bytes:
    """Read in steps, since a compressed stream does not say how large it is."""
    content = io.BytesIO()
    while chunk := stream.read(2**24):
        content.write(chunk)
        limits.check_size(name, content.tell(), limits.MAX_TABLE_BYTES)
    return content.getvalue()


def _kind(content: bytes) -> str:
    if content.startswith(tuple(_DECOMPRESSORS)):
        return "compressed"
    if content[257:263] in (b"ustar\0", b"ustar "):
        return "tar"
    return next((kind for start, kind in _FORMATS.items() if content.startswith(start)), "text")


def _is_visible(name: str) -> bool:
    """False for what macOS and Excel leave beside a file."""
    return not PurePosixPath(name).name.startswith((".", "~$")) and "__MACOSX" not in name
