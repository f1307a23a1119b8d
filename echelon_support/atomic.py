"""Files that are written whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from echelon_support.errors import InputError, Problem


@contextmanager
def writing(target: str | Path) -> Iterator[None]:
    """Report a failure of the file system in this block as an `InputError` about `target`."""
    try:
        yield
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}"
        raise InputError(Problem(cause, str(target))) from error


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(6)}.partial{target.suffix}"
    try:
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            if replaces := target.is_file():
                scratch.touch(0o600)  # private until it has the permissions of the file it replaces
            yield scratch
            if replaces:
                _copy_permissions(target, scratch)
            scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def _copy_permissions(source: Path, target: Path) -> None:
    """As far as this user and this file system allow."""
    with suppress(OSError):
        before = source.stat()
        for owner in ((-1, before.st_gid), (before.st_uid, -1)) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(target, *owner)
        target.chmod(stat.S_IMODE(before.st_mode))


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
