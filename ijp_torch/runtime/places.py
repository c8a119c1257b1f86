"""Files and folders that may be local paths or fsspec's URLs, such as `s3://bucket/run`."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.artifacts import fetch, is_artifact
from ijp_torch.runtime.files import atomic_write, make_folder

Place = str | PathLike[str]


def plain_place(place: Place) -> str:
    """With `~` expanded, and `file://` as the local path that it is."""
    return os.path.expanduser(os.fspath(place).removeprefix("file://").removeprefix("local://"))  # noqa: PTH111


def is_remote(place: Place) -> bool:
    """Whether it is the URL of something other than a local file."""
    return "://" in plain_place(place)


def inside(folder: Place, name: str) -> str:
    """The place of a name in a folder."""
    return f"{os.fspath(folder).rstrip('/')}/{name}" if is_remote(folder) else str(Path(plain_place(folder), name))


def full_name(place: Place) -> str:
    """One name for the different spellings of a place."""
    if not is_remote(place):
        return os.path.realpath(plain_place(place))
    with _remote(place, f"{place}: ") as (system, path):
        return system.unstrip_protocol(path)


def prepare_folder(folder: Place) -> None:
    """Create an output folder, so that a bad one is refused before any work is done."""
    if not is_remote(folder):
        make_folder(Path(plain_place(folder)))
        return
    with _remote(folder, f"{folder}: cannot be made a folder: ") as (system, path):
        system.makedirs(path, exist_ok=True)


def read_bytes(place: Place) -> bytes:
    """A file's content. An error gives the cause, and leaves it to the caller to name the file."""
    if is_artifact(place):
        place = fetch(os.fspath(place)).path
    if is_remote(place):
        with _remote(place, "") as (system, path):
            return system.cat_file(path)
    try:
        return Path(plain_place(place)).read_bytes()
    except OSError as error:
        raise InputError(error.strerror or str(error)) from error


def write_bytes(place: Place, content: bytes) -> None:
    """Write a file whole or not at all."""
    if not is_remote(place):
        with atomic_write(Path(plain_place(place))) as local_draft:
            local_draft.write_bytes(content)
        return
    with _remote(place, f"{place}: cannot be written: ") as (system, path):
        folder = path.rpartition("/")[0]
        draft = f"{folder}/.{uuid.uuid4().hex}"
        system.makedirs(folder, exist_ok=True)
        system.pipe_file(draft, content)
        system.mv(draft, path)


def names_in(folder: Place) -> list[str]:
    """What a folder holds now; nothing if it does not exist."""
    if not is_remote(folder):
        return sorted(path.name for path in Path(plain_place(folder)).glob("*"))
    with _remote(folder, f"{folder}: cannot be listed: ") as (system, path), suppress(FileNotFoundError):
        system.invalidate_cache()
        return sorted(found.rstrip("/").rpartition("/")[2] for found in system.ls(path, detail=False))
    return []


def modified(place: Place) -> float:
    """When a file was last written [s]; zero on a file system that does not say."""
    if not is_remote(place):
        return Path(plain_place(place)).stat().st_mtime
    with _remote(place, f"{place}: ") as (system, path), suppress(NotImplementedError):
        return system.modified(path).timestamp()
    return 0.0


def rename(folder: Place, old: str, new: str) -> None:
    """Give a file of a folder another name."""
    if not is_remote(folder):
        Path(inside(folder, old)).rename(inside(folder, new))
        return
    with _remote(folder, f"{inside(folder, old)}: cannot be renamed: ") as (system, path):
        system.mv(f"{path}/{old}", f"{path}/{new}")


def remove(place: Place) -> None:
    """Delete a file, if it is there."""
    if not is_remote(place):
        Path(plain_place(place)).unlink(missing_ok=True)
        return
    with _remote(place, f"{place}: cannot be deleted: ") as (system, path), suppress(FileNotFoundError):
        system.rm(path)


@contextmanager
def _remote(url: Place, failure: str) -> Iterator[tuple[Any, str]]:
    """The file system of a URL, and the path in it. `failure` goes before the cause of an error."""
    from fsspec.core import url_to_fs

    try:
        system, path = url_to_fs(os.fspath(url))
        yield system, path.rstrip("/")
    except FileNotFoundError as error:
        raise InputError(f"{failure}No such file or directory") from error
    except Exception as error:  # each file system has errors of its own
        raise InputError(f"{failure}{error or type(error).__name__}") from error
