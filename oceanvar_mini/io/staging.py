"""Outputs appear whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.sources import Source, on_disk

_HIDDEN = ".partial-"


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if re.search("[\ud800-\udfff]", str(folder)):  # how Python holds bytes that are not text
        raise InputError(f"{folder}: cannot write there: its name is not valid in this locale")
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot write there: {nearest} is read-only")


def check_not_input(path: Path, inputs: Iterable[Source | str | None]) -> None:
    """Files are compared and not names, which links and letter case could make differ."""
    for other in on_disk(inputs):
        with suppress(OSError):  # either may be absent
            if path.samefile(other):
                raise InputError(f"{path}: is an input, so choose another --output")


def check_destination(path: Path, inputs: Iterable[Source | str | None]) -> None:
    """Refuse, before the work starts, a file that cannot or must not be written."""
    _check_not_folder(path)
    check_not_input(path, inputs)
    check_writable(path.parent)


def _check_not_folder(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: cannot write there: it is a folder")


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files move into `folder` if the block ends well.

    Otherwise they are deleted, along with any folders that were made for them.
    """
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_HIDDEN, dir=folder))
    except OSError as error:
        cause = "it is not a folder" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot write there: {cause}") from None
    try:
        yield stage
        files = sorted(stage.iterdir())
        for file in files:
            _check_not_folder(folder / file.name)
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):  # a folder that now holds results stays
            for path in made:
                path.rmdir()


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block ends well."""
    with staged_folder(path.parent) as stage:
        yield stage / path.name


@contextmanager
def provisional(folder: Path, names: Collection[str]) -> Iterator[None]:
    """The block may write these files. If it fails, `folder` is put back as it was."""
    with staged_folder(folder) as earlier:
        try:
            kept = [name for name in names if (folder / name).is_file()]
            for name in kept:
                try:
                    (earlier / name).hardlink_to(folder / name)
                except OSError:
                    shutil.copy2(folder / name, earlier / name)
        except OSError as error:
            raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
        try:
            yield
        except BaseException:
            for name in names:
                if name in kept:
                    (earlier / name).replace(folder / name)
                elif (folder / name).is_file():
                    (folder / name).unlink()
            raise
        for name in kept:
            (earlier / name).unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file when a library fails to write it, as on a full disk."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        stated = re.search(r"errno = (\d+)", str(error))  # h5py's way
        code = int(stated[1]) if stated else getattr(error, "errno", 0) or 0
        cause = os.strerror(code) if code > 0 else error
        final = Path(*(part for part in path.parts if not part.startswith(_HIDDEN)))
        raise InputError(f"{final}: cannot be written: {cause}; is the disk full?") from None
