"""Writing a file whole or not at all.

On a full disk h5py may crash, and GDAL may leave a short file without an error. So their files
are built in memory, and Python writes the bytes.
"""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def check_output(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Refuse a path that cannot, or should not, be written. Cheap, so call it before slow work."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"{target} already exists. Choose another name, or replace it with overwrite=True."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"{target} is not an ordinary file. Choose another name.")
    target = target.resolve()  # write through a link instead of replacing it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"The folder {target.parent} is not writable. Choose another.")
    return target


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if the block succeeds."""
    target = check_output(path, overwrite=overwrite)
    # A folder lets the draft keep its name, from which writers infer format and compression.
    drafts = tempfile.TemporaryDirectory(dir=target.parent, prefix=".bayeslaplace-")
    with drafts as folder, _naming(target):
        draft = Path(folder) / target.name
        yield draft
        check_output(target, overwrite=overwrite)  # it may have appeared meanwhile
        with draft.open("r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave the name on unwritten blocks
        if target.exists():
            _copy_permissions(target, draft)
        draft.replace(target)


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """The system's error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise


def _copy_permissions(old: Path, new: Path) -> None:
    """Owner, group and access list, as far as the system and our rights allow, and the mode."""
    status, access_list = old.stat(), "system.posix_acl_access"
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with suppress(OSError, AttributeError):
        os.setxattr(new, access_list, os.getxattr(old, access_list))
    if new.stat().st_mode != status.st_mode:  # some network drives refuse any change of mode
        shutil.copymode(old, new)
