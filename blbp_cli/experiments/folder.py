"""A results folder belongs to one experiment, and to one sweep at a time."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from blbp_cli.errors import InputError
from blbp_cli.reports.files import write_files, writing_to

MANIFEST = "sweep.json"
MANIFEST_VERSION = 1
_OWN_FILE = re.compile(r"(figures/)?\w+\.(csv|md|tex|html|svg|png|pdf)")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Which experiment the folder holds, and the files that it wrote."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version, _, _ = manifest["version"] + 0, manifest["experiment"] + "", " ".join(manifest["files"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            "This is not a record that blbp can read.", "Choose another folder with --out.", path
        ) from None
    if version > MANIFEST_VERSION:
        raise InputError(
            "A newer blbp wrote this folder.", "Upgrade blbp, or choose another with --out.", path
        )
    return manifest


def other_owner(folder: Path, identity: str) -> str | None:
    """The experiment whose results a sweep here would overwrite, if there is one."""
    manifest = read_manifest(folder)
    if manifest is None:
        with writing_to(folder):
            return (
                "something else"
                if any((folder / name).exists() for name in ("runs.csv", "report.html"))
                else None
            )
    return None if manifest["experiment"] == identity else f"another experiment ({manifest['experiment']})"


class ResultsFolder:
    def __init__(self, path: Path, identity: str) -> None:
        self.path, self._identity = path, identity

    @contextmanager
    def claimed(self, *, overwrite: bool) -> Iterator[None]:
        """The system releases the lock when the process ends, however it ends."""
        lock = FileLock(self.path / ".lock", timeout=0)
        with writing_to(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                mend = "Wait for it to end, or choose another folder with --out."
                raise InputError("Another sweep is writing to this folder.", mend, self.path) from None
        try:
            if (owner := other_owner(self.path, self._identity)) and not overwrite:
                mend = "Choose another folder with --out, or replace them with --overwrite."
                raise InputError(f"This folder holds the results of {owner}.", mend, self.path)
            manifest = read_manifest(self.path)
            if manifest is None and not owner:
                self.publish({}, {})
            else:  # Find out now, not after the last run, whether the folder takes files.
                write_files(self.path, {".probe": b"."})
                (self.path / ".probe").unlink()
            yield
        finally:
            lock.release()

    def publish(self, files: Mapping[str, str | bytes], record: Mapping[str, Any]) -> None:
        """Write the files, and remove those of the last sweep that would now be out of date."""
        earlier = (read_manifest(self.path) or {}).get("files", [])
        manifest = {
            "version": MANIFEST_VERSION,
            "experiment": self._identity,
            **record,
            "files": sorted(files),
        }
        write_files(self.path, {**files, MANIFEST: json.dumps(manifest, indent=2, ensure_ascii=False) + "\n"})
        for name in earlier:
            if name not in files and _OWN_FILE.fullmatch(name):
                with suppress(OSError):
                    (self.path / name).unlink()
