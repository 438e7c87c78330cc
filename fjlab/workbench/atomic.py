"""Replacing a file so that a failed or interrupted write leaves the old one whole."""

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(
    path: Path, content: bytes | memoryview, *, scratch: Path | None = None
) -> None:
    """Write to another file, wait for the disk, then rename, which happens wholly or not at all.

    That file is beside `path`, or in the folder `scratch` on the same file system.
    """
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)
