"""Remembers what a spare has read, to tell later whether a cold start would read the same."""

from __future__ import annotations

import os
import sys

from _reworker_probe import is_library, locate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

KERNEL_FOLDERS = ("/proc/", "/sys/", "/dev/")


class Stamps:
    """`could_import` says whether the boot could import a file that is new or gone."""

    def __init__(self, import_folders: list[str], could_import: Callable[[str], bool]) -> None:
        self._could_import = could_import
        self._listings = {folder: names_in(folder) for folder in import_folders}
        self._listed_for_files: set[str] = set()
        self.files: dict[str, tuple[int, int, int] | None] = {}
        # The spare has made these paths itself, so nothing in them is an input.
        self._made: tuple[str, ...] = ()
        # These are the inodes of all that the spare has made, or has opened for writing.
        self._outputs: dict[str, int | None] = {}
        libraries = filter(is_library, self._listings)
        installed = [os.path.join(at, name) for at in libraries for name in self._listings[at]]
        start_up = [os.getcwd(), sys.executable, os.path.join(sys.prefix, "pyvenv.cfg")]
        for path in start_up + [path for path in installed if path.endswith(".pth")]:
            self.add(path)

    def add(self, path: str, *_: object) -> None:
        if path not in self.files and self._is_input(path):
            self.renew(path)

    def renew(self, path: str) -> None:
        self.files[path] = stamp_of(path)

    def on_create(self, file: str, *_: object) -> None:
        if "__pycache__" not in (path := locate(os.fsdecode(file))):
            self._outputs.setdefault(path, None)
            if not os.path.lexists(path):
                self._made += (path + os.sep,)
                self.files.pop(path, None)

    def on_list(self, path: str, is_for_modules: bool) -> None:
        if self._is_input(path) and "__pycache__" not in path and not is_library(path):
            if path not in self._listings:
                self._listings[path] = names_in(path)
            if not is_for_modules:
                self._listed_for_files.add(path)

    def note_outputs(self) -> None:
        """Call this when the spare has loaded all that it will."""
        self._outputs = {path: inode_of(path) for path in list(self._outputs)}

    def changes(self) -> Iterator[str]:
        """Yields the paths that are no longer as the spare has seen them."""
        for folder, before in list(self._listings.items()):
            paths = [os.path.join(folder, name) for name in sorted(names_in(folder) ^ before)]
            yield from (path for path in paths if is_library(folder) or self._matters(folder, path))
        yield from (path for path, stamp in list(self.files.items()) if stamp_of(path) != stamp)
        # A cold start would make these again.
        outputs = list(self._outputs.items())
        yield from (path for path, inode in outputs if inode and inode != inode_of(path))

    def _is_input(self, path: str) -> bool:
        return not (path + os.sep).startswith(KERNEL_FOLDERS + self._made)

    def _matters(self, folder: str, path: str) -> bool:
        """Says whether it matters that a file has come into a folder of the project, or left it."""
        # Editors leave hidden files and backups beside the file that they save.
        if os.path.basename(path).startswith(".") or path.endswith("~") or not self._is_input(path):
            return False
        return folder in self._listed_for_files or self._could_import(path)


def names_in(folder: str) -> set[str]:
    try:
        return set(os.listdir(folder or ".")) - {"__pycache__"}
    except OSError:
        return set()


def inode_of(path: str) -> int | None:
    return stamp[0] if (stamp := stamp_of(path)) else None


def stamp_of(path: str) -> tuple[int, int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    # A folder's size and time change with every save in it, so only its inode counts.
    is_folder = found.st_mode & 0o040000
    return (found.st_ino, 0, 0) if is_folder else (found.st_ino, found.st_size, found.st_ctime_ns)
