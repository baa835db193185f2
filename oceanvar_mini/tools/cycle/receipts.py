"""A model's files bear no mark of ours, so a receipt beside their folder lists their digests."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from oceanvar_mini.io.sources import Source, identity
from oceanvar_mini.io.staging import staged_file, writing


def _receipt_of(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.json")


def read_receipt(folder: Path) -> dict[str, str] | None:
    """The digest of each file that we put into the folder, by its path from there."""
    try:
        return dict(json.loads(_receipt_of(folder).read_bytes()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        return {}


def write_receipt(folder: Path, digests: Mapping[str, str]) -> None:
    """It goes before the files, so that a kill leaves none of them unlisted."""
    with staged_file(_receipt_of(folder)) as path, writing(path):
        path.write_text(json.dumps(digests, indent=1) + "\n")


def digests_in(folder: Path) -> dict[str, str]:
    files = sorted(path for path in folder.rglob("*") if path.is_symlink() or path.is_file())
    return {str(path.relative_to(folder)): _digest(path) for path in files}


def remove_listed(folder: Path, digests: Mapping[str, str], inputs: Iterable[Source]) -> None:
    """A file that has been changed since, or is an input, has become the user's, and stays."""
    if not digests:
        return
    kept = set(map(identity, inputs))
    for path in [*sorted(folder.rglob("*"), reverse=True), folder]:
        name = str(path.relative_to(folder))
        if name in digests and (path.is_symlink() or path.is_file()):
            if identity(path) not in kept and _digest(path) == digests[name]:
                path.unlink()
        elif any(Path(name) in Path(listed).parents for listed in digests):
            with suppress(OSError):  # It holds other files too.
                path.rmdir()


def _digest(path: Path) -> str:
    if path.is_symlink():
        return hashlib.sha256(os.fsencode(path.readlink())).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
