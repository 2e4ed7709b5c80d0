"""Writes that leave either the old file or the whole new one."""

import os
import shutil
import uuid
from pathlib import Path

from pyidid.errors import InputError


def draft_beside(target: Path) -> Path:
    """An unused name in the same folder, from which a rename is atomic."""
    return target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")


def write_atomically(path: str | os.PathLike, content: str | bytes) -> None:
    target = Path(os.path.realpath(path))
    draft = draft_beside(target)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{str(path)!r} is not a regular file. Give the path of a file to write.")
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be written: {error.strerror}. Choose another place.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
