"""Remembers what a spare has read, to tell later whether it still holds what a cold start would load."""

from __future__ import annotations

import os
import sys

from _reworker_probe import is_library, locate

KERNEL_FOLDERS = ("/proc/", "/sys/", "/dev/")


class Stamps:
    def __init__(self, import_folders: list[str]) -> None:
        # The names that the spare's imports have looked for.
        self.asked: set[str] = set()
        self._here = os.getcwd()
        self._listings = {folder: importable_in(folder) for folder in [self._here, *import_folders]}
        self._stamps: dict[str, tuple[int, int, int] | None] = {}
        self._made: tuple[str, ...] = ()
        for folder in filter(is_library, self._listings):
            for name in self._listings[folder]:
                if name.endswith(".pth"):
                    self.add(os.path.join(folder, name))
        self.add(sys.executable)
        self.add(os.path.join(sys.prefix, "pyvenv.cfg"))

    def add(self, path: str) -> None:
        if path not in self._stamps and not (path + os.sep).startswith(KERNEL_FOLDERS + self._made):
            self._stamps[path] = stamp_of(path)

    def on_create(self, path: str, *_: object) -> None:
        """What a library makes for itself, such as a temporary folder, is no input of its."""
        path = locate(os.fsdecode(path))
        if not os.path.lexists(path) and "__pycache__" not in path:
            self._made += (path + os.sep,)
            self._stamps.pop(path, None)

    def changed(self) -> str | None:
        """The first file that is not as the spare has seen it."""
        if not (os.path.isdir(self._here) and os.path.samefile(self._here, ".")):
            return self._here
        for folder, before in self._listings.items():
            for name in sorted(importable_in(folder) ^ before):
                # A new file of the project matters if it would be imported in place of a library, or by one.
                if is_library(folder) or name.partition(".")[0] in self.asked:
                    return os.path.join(folder, name)
        return next((path for path, stamp in self._stamps.items() if stamp_of(path) != stamp), None)


def importable_in(folder: str) -> set[str]:
    try:
        return set(os.listdir(folder or ".")) - {"__pycache__"}
    except OSError:
        return set()


def stamp_of(path: str) -> tuple[int, int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    # A folder's own stamp changes with every save in it.
    return (found.st_ino, 0, 0) if found.st_mode & 0o040000 else (found.st_ino, found.st_size, found.st_ctime_ns)
