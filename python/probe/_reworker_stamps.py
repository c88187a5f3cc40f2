"""Remembers what a spare has read, to tell later whether it still holds what a cold start would load."""

from __future__ import annotations

import os
import sys

from _reworker_files import MODULE_FINDERS
from _reworker_probe import calling_module, is_library, locate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

KERNEL_FOLDERS = ("/proc/", "/sys/", "/dev/")
IMPORTABLE = (".py", ".pyc", ".so", "-info")


class Stamps:
    def __init__(self, import_folders: list[str]) -> None:
        self._here = os.getcwd()
        self._here_stamp = stamp_of(self._here)
        self._listings = {folder: names_in(folder) for folder in import_folders}
        self._stamps: dict[str, tuple[int, int, int] | None] = {}
        self._made: tuple[str, ...] = ()
        for folder in filter(is_library, self._listings):
            for name in self._listings[folder]:
                if name.endswith(".pth"):
                    self.add(os.path.join(folder, name))
        self.add(sys.executable)
        self.add(os.path.join(sys.prefix, "pyvenv.cfg"))

    def has(self, path: str) -> bool:
        return path in self._stamps

    def add(self, path: str) -> None:
        if path not in self._stamps and not (path + os.sep).startswith(KERNEL_FOLDERS + self._made):
            self.renew(path)

    def renew(self, path: str) -> None:
        self._stamps[path] = stamp_of(path)

    def on_create(self, path: str, *_: object) -> None:
        """What the spare makes for itself, such as a temporary folder, is no input of its."""
        path = locate(os.fsdecode(path))
        if not os.path.lexists(path) and "__pycache__" not in path:
            self._made += (path + os.sep,)
            self._stamps.pop(path, None)

    def changes(self) -> Iterator[str]:
        """The files that are not as the spare has seen them."""
        if stamp_of(self._here) != self._here_stamp:
            yield self._here
        for folder, before in list(self._listings.items()):
            for name in sorted(names_in(folder) ^ before):
                if is_library(folder) or self._matters(folder, name):
                    yield os.path.join(folder, name)
        yield from (path for path, stamp in list(self._stamps.items()) if stamp_of(path) != stamp)

    def _matters(self, folder: str, name: str) -> bool:
        """Whether it matters that a file of the project has come or gone."""
        raise NotImplementedError


class LibraryStamps(Stamps):
    """For a spare of --warm."""

    def __init__(self, import_folders: list[str]) -> None:
        super().__init__([os.getcwd(), *import_folders])
        # The names that the spare's imports have looked for.
        self.asked: set[str] = set()

    def _matters(self, folder: str, name: str) -> bool:
        # It would be imported in place of a library, or by one.
        return name.partition(".")[0] in self.asked


class BootStamps(Stamps):
    """For a spare of --preboot."""

    def __init__(self) -> None:
        super().__init__(sys.path)
        self._listed_for_files: set[str] = set()
        # The files and folders that the boot has made or opened for writing, with their inodes at its end.
        self._outputs: dict[str, int | None] = {}

    def on_create(self, path: str, *_: object) -> None:
        super().on_create(path)
        if "__pycache__" not in os.fsdecode(path):
            self._outputs.setdefault(locate(os.fsdecode(path)), None)

    def note_outputs(self) -> None:
        self._outputs = {path: inode_of(path) for path in list(self._outputs)}

    def changes(self) -> Iterator[str]:
        yield from super().changes()
        # A cold start would make them again.
        yield from (path for path, inode in list(self._outputs.items()) if inode and inode != inode_of(path))

    def on_list(self, folder: str | int | None) -> None:
        if isinstance(folder, int):
            return
        path = locate(os.fsdecode(folder or "."))
        is_input = "__pycache__" not in path and not (path + os.sep).startswith(KERNEL_FOLDERS + self._made)
        if is_input and not is_library(path):
            if path not in self._listings:
                self._listings[path] = names_in(path)
            if not calling_module().startswith(MODULE_FINDERS):
                self._listed_for_files.add(path)

    def _matters(self, folder: str, name: str) -> bool:
        path = os.path.join(folder, name)
        if name.startswith(".") or name.endswith("~") or path + os.sep in self._made:
            return False
        # A name without a dot that has gone may have been a package.
        is_package = "." not in name and not os.path.isfile(path)
        return folder in self._listed_for_files or name.endswith(IMPORTABLE) or is_package


def names_in(folder: str) -> set[str]:
    try:
        return set(os.listdir(folder or ".")) - {"__pycache__"}
    except OSError:
        return set()


def inode_of(path: str) -> int | None:
    stamp = stamp_of(path)
    return stamp[0] if stamp else None


def stamp_of(path: str) -> tuple[int, int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    # A folder's own stamp changes with every save in it.
    return (found.st_ino, 0, 0) if found.st_mode & 0o040000 else (found.st_ino, found.st_size, found.st_ctime_ns)
