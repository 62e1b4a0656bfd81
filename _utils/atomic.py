"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .errors import InputError


class NameTakenError(InputError):
    """A file exists, and may not be overwritten."""


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse now what `write_atomically` would refuse after the work is done."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file name is needed.")
    if path.exists() and not overwrite:
        raise NameTakenError(f"{path} exists. Choose another name, or pass --force (overwrite=True in Python).")

    # The folders that are missing will be made in the nearest one that exists.
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is a file, not a folder.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: no permission to write in {folder}.")


def write_atomically(path: Path, content: str | bytes, *, overwrite: bool) -> None:
    """Write a whole file or nothing. An `OSError` names ``path``.

    The content goes to a temporary file in the same folder, which gets the name ``path`` once it is on the disk.
    """
    check_writable(path, overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())

        if overwrite:
            temporary.replace(path)
        else:
            _take_free_name(temporary, path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write the file ({error.strerror or error})", str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _take_free_name(temporary: Path, path: Path) -> None:
    """Give a file the name ``path``, or raise a `NameTakenError` if another process has just taken that.

    Unlike renaming, linking fails if the name is taken. Not every file system can link, so renaming is the last resort.
    """
    try:
        os.link(temporary, path)
    except OSError:
        check_writable(path, overwrite=False)
        temporary.replace(path)


def write_under_free_name(path: Path, write: Callable[[Path], None]) -> Path:
    """Call ``write`` with ``path``, or if that is taken with NAME-2, NAME-3 and so on. Return the name used.

    ``write`` must raise a `NameTakenError` for a name that is taken.
    """
    resolved = path.resolve()
    if resolved.is_dir():
        stem = resolved.name
        suffix = ""
    else:
        stem = resolved.stem
        suffix = resolved.suffix

    candidate = path
    number = 1
    while True:
        try:
            write(candidate)
        except NameTakenError:
            number += 1
            candidate = resolved.with_name(f"{stem}-{number}{suffix}")
        else:
            return candidate
