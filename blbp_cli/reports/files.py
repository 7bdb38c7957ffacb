"""Writes a set of files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from blbp_cli.errors import InputError

_ANSWER_FILE = re.compile(
    r"_(bids|dispatch|flows|prices|profits|totals)\.(csv|md|tex)"
    r"|_finding\.md"
    r"|_(homotopy|network|residual_demand|supply_and_demand)\.(svg|png|pdf)"
)
_MENDS = {
    errno.ENOSPC: "Free some space, or choose another folder with --out.",
    errno.EDQUOT: "Free some space, or choose another folder with --out.",
    errno.EFBIG: "Raise the limit on file size, or choose another folder with --out.",
}


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn the system's refusal into a message."""
    try:
        yield
    except OSError as error:
        mend = _MENDS.get(error.errno or 0, "Choose a folder that you can write to.")
        cause = f"Nothing can be written here: {error.strerror or error}. Earlier results are unchanged."
        raise InputError(cause, mend, folder) from None


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Each file takes its name only after all are safely on the disk."""
    drafts: dict[Path, Path] = {}
    with writing_to(folder):
        try:
            for name, content in files.items():
                path = folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
                drafts[path] = path.with_name(f".{path.name}.{os.getpid()}.draft")
                with drafts[path].open("wb") as stream:
                    stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for path, draft in drafts.items():
                draft.replace(path)
        finally:
            for draft in drafts.values():
                with suppress(OSError):
                    draft.unlink(missing_ok=True)


def replace_group(folder: Path, kind: str, files: Mapping[str, str | bytes]) -> None:
    """Write one answer's files, and remove those of an earlier answer that they would be taken to go with."""
    write_files(folder, files)
    with writing_to(folder):
        for path in folder.glob(f"{kind}_*"):
            if path.name not in files and _ANSWER_FILE.fullmatch(path.name.removeprefix(kind)):
                path.unlink()
