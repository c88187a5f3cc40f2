"""Hears of what a process does through an audit hook, and writes the log. src/probe/protocol.ts describes the records.

The hook changes nothing in the worker. Stand-ins for `open` would: pyfakefs, for one, no longer recognises them.
"""

from __future__ import annotations

import os
import sys

# Bound now, since eventlet and mocks replace them.
from os import close, getcwd, getpid, unlink, write
from os import open as os_open
from os.path import islink, realpath

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType, ModuleType

HERE = os.path.dirname(__file__)
STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
# The last is uv's cache, into which its symlink mode links.
LIBRARY_FOLDERS = [os.sep + name + os.sep for name in ("site-packages", "dist-packages", "archive-v0")]
WRITES = os.O_WRONLY | os.O_RDWR

_is_link: dict[str, bool] = {}


def locate(path: str) -> str:
    """The absolute path. For a package that is linked into site-packages, that is where the link leads."""
    if not os.path.isabs(path):
        return os.path.join(getcwd(), path)
    for folder in LIBRARY_FOLDERS:
        before, found, after = path.rpartition(folder)
        if found:
            entry = before + found + after.partition(os.sep)[0]
            if entry not in _is_link:
                _is_link[entry] = islink(entry)
            return realpath(path) if _is_link[entry] else path
    return path


def is_library(path: str) -> bool:
    path += os.sep
    return path.startswith(STANDARD_LIBRARY) or any(folder in path for folder in LIBRARY_FOLDERS)


class Probe:
    """Turns audit events into a few of its own, which the other modules here listen to.

    `read` (path, is_code, is_import) and `write` (path, is_held_open) come before the act, as audit events do.
    """

    def __init__(self, log: str) -> None:
        self.log = log
        self.is_fork = False
        self._listeners: dict[str, list[Callable[..., None]]] = {}
        self._after_import: dict[str, Callable[[ModuleType], None]] = {}

    def start(self) -> None:
        listeners = self._listeners
        tell = self._tell

        # Python calls this very often, even for each id().
        def hook(event: str, arguments: tuple[object, ...]) -> None:
            if event in listeners:
                tell(event, *arguments)

        self.on("open", self._on_open)
        self.on("import", self._on_import)
        self.on("os.exec", lambda *_: self.report("left"))
        self.report("joined", "python")
        if sys.platform == "win32":
            # There a virtualenv's python.exe only starts the real one, and would pass for a process without a probe.
            if sys.prefix != sys.base_prefix:
                self.report("joined", "python", pid=os.getppid())
        else:
            os.register_at_fork(after_in_child=lambda: setattr(self, "is_fork", True))
        sys.addaudithook(hook)

    def on(self, event: str, listener: Callable[..., None]) -> None:
        self._listeners.setdefault(event, []).append(listener)

    def off(self, event: str, listener: Callable[..., None]) -> None:
        # A new list, since a listener may be calling this. An event without any costs the hook least.
        self._listeners[event] = [each for each in self._listeners[event] if each != listener]
        if not self._listeners[event]:
            del self._listeners[event]

    def after_import(self, name: str, action: Callable[[ModuleType], None]) -> None:
        """Runs the action once the module is loaded, and before its importer gets it."""
        if name in sys.modules:
            action(sys.modules[name])
        else:
            self._after_import[name] = action

    def report(self, kind: str, detail: str = "", text: str = "", pid: int = 0) -> None:
        # The log is opened each time: a daemon closes all descriptors, and the number may then be a file of its own.
        try:
            descriptor = os_open(self.log, os.O_WRONLY | os.O_APPEND)
            try:
                write(descriptor, os.fsencode(f"{kind} {pid or getpid()} {detail} {text}\0"))
            finally:
                close(descriptor)
        except OSError:
            # Without its log, reworker takes every file for loaded.
            try:
                unlink(self.log)
            except OSError:
                pass

    def _tell(self, event: str, *arguments: object) -> None:
        for listener in self._listeners.get(event, ()):
            try:
                listener(*arguments)
            except Exception:  # noqa: BLE001, S110 - the call itself says what is wrong with its arguments
                pass

    def _on_import(self, name: str, extension: str | None, *_: object) -> None:
        if extension:
            self._on_code(extension, name)
        elif name in self._after_import:
            action = self._after_import.pop(name)
            # Or the calls of this import would be hidden from --preboot, as all in an audit hook are.
            sys.call_tracing(__import__, (name,))
            action(sys.modules[name])

    def _on_open(self, file: str | int, mode: str | None, flags: int) -> None:
        if isinstance(file, int) or file is self.log:
            return
        path = os.fsdecode(file)
        frame = caller()
        if frame and frame.f_code.co_name == "get_data" and "importlib" in frame.f_code.co_filename:
            # An import opens the bytecode first, and perhaps never the source. Its loader knows both source and name.
            loader = frame.f_locals["self"]
            if path == loader.path or path.endswith(".pyc"):
                self._on_code(loader.path, loader.name if is_importing(loader.name, loader.path) else None)
                return
        # dbm only peeks at a database, such as Celery beat's, which C code then writes unseen.
        if ".pyc" in os.path.basename(path) or (frame and frame.f_globals.get("__name__") == "dbm"):
            return
        only_writes = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        if not only_writes:
            self._tell("read", locate(path), path.endswith(".py"), False)
        # The event of os.open, which has no mode, does not say whether a relative path is relative to a dir_fd.
        if flags & WRITES and (mode or os.path.isabs(path)):
            self._tell("write", locate(path), bool(flags & os.O_APPEND or not only_writes))

    def _on_code(self, path: str, name: str | None) -> None:
        path = locate(path)
        self._tell("read", path, True, True)
        if name and not self.is_fork:
            self.report("library" if is_library(path) else "module", name)


def caller() -> FrameType | None:
    """The frame that has caused the event in hand."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_code.co_filename.startswith(HERE):
        frame = frame.f_back
    return frame


def calling_module() -> str:
    frame = caller()
    return str(frame.f_globals.get("__name__")) if frame else ""


def is_importing(name: str, source: str) -> bool:
    """A module is entered in sys.modules right before its code is read. What `python -m` runs is not."""
    try:
        # A lazy module would load at a plain look.
        return bool(object.__getattribute__(sys.modules[name], "__spec__").origin == source)
    except (AttributeError, KeyError):
        return False


def loaded_project_files() -> list[str]:
    """A .pth file may have imported some before the probe."""
    files = [vars(module).get("__file__") for module in list(sys.modules.values()) if type(module) is type(sys)]
    return [file for file in map(locate, filter(None, files)) if not file.startswith(HERE) and not is_library(file)]
