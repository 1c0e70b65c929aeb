"""The file that `save` writes: a zip of one JSON document and the NumPy arrays that it names."""

from __future__ import annotations

import json
import os
import stat
import uuid
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wmfstats.errors import SavedResultError

DOCUMENT = "state.json"
ARRAY = "__array__"
BYTES = "__bytes__"
PAIRS = "__pairs__"


def _store(value: Any, archive: zipfile.ZipFile) -> Any:
    """Write the arrays within `value` to the archive, and return the rest for JSON."""
    if isinstance(value, bytes):
        return {BYTES: _store(np.frombuffer(value, np.uint8), archive)}
    if isinstance(value, np.ndarray):
        name = f"{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, value, allow_pickle=False)
        return {ARRAY: name}
    if isinstance(value, dict):
        stored = {key: _store(item, archive) for key, item in value.items()}
        # Keys can be the caller's column names, which must not be mistaken for our markers.
        return {PAIRS: list(stored.items())} if stored.keys() & {ARRAY, BYTES, PAIRS} else stored
    if isinstance(value, list):
        return [_store(item, archive) for item in value]
    return value


def _restore(value: Any, archive: zipfile.ZipFile) -> Any:
    """Undo `_store`: put the archive's arrays in place of their markers."""
    if isinstance(value, list):
        return [_restore(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if ARRAY in value:
        with archive.open(value[ARRAY]) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    if BYTES in value:
        return _restore(value[BYTES], archive).tobytes()
    return {key: _restore(item, archive) for key, item in value.get(PAIRS, value.items())}


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SavedResultError(f"{path!r} is not a file's name. For an open file, use pickle.")
    return Path(path).expanduser()


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's owner, group and mode, as far as that is allowed.

    A saved result holds the data's rows, so it must not become readable to more people.
    """
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, status.st_uid, -1)
        try:
            os.chown(new, -1, status.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG
    new.chmod(mode)


def write(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Save `state` to `path`, atomically.

    The zip is written beside the target and then renamed, so a failure leaves the old file whole.
    """
    target = _as_path(path).resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        mode = 0o600 if target.is_file() else 0o666
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(DOCUMENT, json.dumps(_store(state, archive)))
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            _copy_permissions(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise SavedResultError(
            f"The result could not be saved to {os.fspath(path)!r}: {error.strerror or error}. "
            "Give a file in a folder that exists and has room."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the state that `write` saved, or raise `SavedResultError`."""
    source = _as_path(path)
    try:
        with zipfile.ZipFile(source) as archive:
            return _restore(json.loads(archive.read(DOCUMENT)), archive)
    except OSError as error:
        raise SavedResultError(
            f"{os.fspath(path)!r} cannot be read: {error.strerror or error}. Check the path."
        ) from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise SavedResultError(
            f"{os.fspath(path)!r} is damaged, or was not written by WMFResult.save. "
            "For a pickle, use pickle.load or joblib.load."
        ) from error
