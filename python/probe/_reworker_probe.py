"""Learns what the process does through an audit hook, and writes the log.

A hook changes nothing in the worker. A wrapper around `open` would: pyfakefs, for example, would
no longer recognise the function that it has to fake.
"""

from __future__ import annotations

import os
import sys

# These are bound now, because eventlet and mocks replace them later.
from os import close, getcwd, getpid, unlink, write
from os import open as os_open
from os.path import islink, realpath
from time import time_ns

from _reworker_protocol import encode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType, ModuleType

    Listeners = dict[str, Callable[..., object]]

HERE = os.path.dirname(__file__)
STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
# archive-v0 is uv's cache, where the libraries are when uv installs them as links.
LIBRARY_FOLDERS = [
    os.sep + name + os.sep for name in ("site-packages", "dist-packages", "archive-v0")
]
# These modules list folders only to find modules or installed packages.
MODULE_FINDERS = ("importlib", "_frozen_importlib", "pkgutil", "pkg_resources")

_is_link: dict[str, bool] = {}


class Probe:
    """Passes audit events to the other parts of the agent, along with these events of its own.

    Like audit events, they come before the act:
    - read (path, is_code, is_import), where `is_import` means that the code is about to be run
    - write (path, is_update), where `is_update` means that the file may stay open for long
    - list (path, is_for_modules)
    - module (name)
    - code (path), for a source file of the project that a loader reads
    - start (argv, env), where `env` is None if the program inherits the environment
    - unknown (event), for an audit event that is not in `known_events`
    """

    def __init__(self, stem: str) -> None:
        self.stem, self.log, self.is_fork = stem, stem + ".log", False
        # While this is empty, no event is unknown.
        self.known_events: set[str] = set()
        self._listeners: dict[str, list[Callable[..., object]]] = {}
        self._after_import: dict[str, Callable[[ModuleType], None]] = {}

    def start(self) -> None:
        listeners, known, tell = self._listeners, self.known_events, self.tell

        # Python calls this very often, even for each id(), so it does as little as it can.
        def hook(event: str, arguments: tuple[object, ...]) -> None:
            if known and event not in known:
                tell("unknown", event)
            if event in listeners:
                tell(event, *arguments)

        self.on(
            {
                "open": self._on_open,
                "import": self._on_import,
                "ctypes.dlopen": lambda name: os.sep in name and tell("read", locate(name)),
                "os.listdir": self._on_list,
                "os.scandir": self._on_list,
                "subprocess.Popen": lambda _, argv, _cwd, env: tell("start", words_of(argv), env),
                "os.posix_spawn": self._on_spawn,
                "os.system": lambda line: tell("start", words_of(["sh", "-c", line]), None),
                "os.exec": self._on_exec,
            }
        )
        self.report("joined", "python")
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=lambda: setattr(self, "is_fork", True))
        elif sys.prefix != sys.base_prefix:
            # On Windows a virtualenv's python.exe only starts the real one. Without this report
            # it would count as a process whose reads are not known.
            self.report("joined", "python", pid=os.getppid())
        sys.addaudithook(hook)

    def on(self, listeners: Listeners) -> None:
        for event, listener in listeners.items():
            self._listeners.setdefault(event, []).append(listener)

    def off(self, listeners: Listeners) -> None:
        for event, listener in listeners.items():
            # This makes a new list, because `tell` may be going through the old one.
            if others := [each for each in self._listeners.pop(event) if each != listener]:
                self._listeners[event] = others

    def tell(self, event: str, *arguments: object) -> None:
        for listener in self._listeners.get(event, ()):
            try:
                listener(*arguments)
            except Exception:  # noqa: BLE001, S110 - the worker's own call reports bad arguments
                pass

    def after_import(self, name: str, action: Callable[[ModuleType], None]) -> None:
        """Runs the action once the module is loaded, and before its importer gets it."""
        if name in sys.modules:
            action(sys.modules[name])
        else:
            self._after_import[name] = action

    def report(self, kind: str, *fields: str, pid: int = 0) -> None:
        # The log is opened each time. A daemon closes all descriptors, and the old number could
        # then belong to a file of the worker's.
        try:
            message = encode(kind, str(pid or getpid()), *fields)
            descriptor = os_open(self.log, os.O_WRONLY | os.O_APPEND)
            try:
                if write(descriptor, message) < len(message):
                    raise OSError
            finally:
                close(descriptor)
        except OSError:
            # Removing the log tells reworker that it is incomplete, even on a full disk.
            try:
                unlink(self.log)
            except OSError:
                pass

    def _on_import(self, name: str, extension: str | None, *_: object) -> None:
        if extension:
            self._on_code(extension, name, True)
        elif name in self._after_import:
            action = self._after_import.pop(name)
            # Calls inside an audit hook are hidden from _reworker_calls.py, unless made this way.
            sys.call_tracing(__import__, (name,))
            action(sys.modules[name])

    def _on_open(self, file: str | int, mode: str | None, flags: int) -> None:
        if isinstance(file, int) or file is self.log:
            return
        path, frame = os.fsdecode(file), caller()
        if frame and frame.f_code.co_name == "get_data" and "importlib" in frame.f_code.co_filename:
            # An import opens the bytecode, and perhaps never the source. Its loader knows both.
            loader = frame.f_locals["self"]
            if path == loader.path or path.endswith(".pyc"):
                is_import = callers(frame, 3) == ["get_data", "get_code", "exec_module"]
                return self._on_code(loader.path, loader.name, is_import)
        # dbm only peeks at a database, such as Celery beat's, which C code then writes unseen.
        if ".pyc" in os.path.basename(path) or (frame and frame.f_globals.get("__name__") == "dbm"):
            return
        only_writes = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        if not only_writes:
            self.tell("read", locate(path), path.endswith(".py"), False)
        # os.open has no mode, and its event does not say whether the path is relative to a dir_fd.
        if flags & (os.O_WRONLY | os.O_RDWR) and (mode or os.path.isabs(path)):
            self.tell("write", locate(path), bool(flags & os.O_APPEND or not only_writes))

    def _on_code(self, source: str, name: str, is_import: bool) -> None:
        path = locate(source)
        self.tell("read", path, True, is_import)
        if "code" in self._listeners and path.endswith(".py") and not is_library(path):
            self.tell("code", path)
        if source.endswith((".so", ".pyd")) or is_importing(name, source):
            if not self.is_fork:
                self.report("library" if is_library(path) else "module", name)
            self.tell("module", name)

    def _on_spawn(self, _file: object, argv: list[str], env: object) -> None:
        # subprocess may use posix_spawn, and has told of that program already.
        if calling_module() != "subprocess":
            self.tell("start", words_of(argv), env)

    def _on_exec(self, _file: object, argv: list[str], env: object) -> None:
        self.report("left")
        if self.is_fork:
            self.tell("start", words_of(argv), env)

    def _on_list(self, folder: str | int | None) -> None:
        if "list" in self._listeners and not isinstance(folder, int):
            path = locate(os.fsdecode(folder or "."))
            self.tell("list", path, calling_module().startswith(MODULE_FINDERS))


def locate(path: str) -> str:
    """Makes a path absolute. It follows the link of a package that is linked into site-packages."""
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


def caller() -> FrameType | None:
    """Finds the frame that has caused the current event, which is the first outside the agent."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_code.co_filename.startswith(HERE):
        frame = frame.f_back
    return frame


def callers(frame: FrameType | None, count: int) -> list[str]:
    """Names the frame's function, and then the functions that have called it."""
    return [frame.f_code.co_name, *callers(frame.f_back, count - 1)] if frame and count else []


def calling_module() -> str:
    return str(frame.f_globals.get("__name__")) if (frame := caller()) else ""


def is_importing(name: str, source: str) -> bool:
    """An import enters a module in sys.modules before it reads its code. `python -m` does not."""
    try:
        # A lazy module would load itself at a plain attribute access.
        return bool(object.__getattribute__(sys.modules[name], "__spec__").origin == source)
    except (AttributeError, KeyError):
        return False


def loaded_project_files() -> list[str]:
    """A .pth file may have imported some of the project's modules before the agent started."""
    modules = [module for module in list(sys.modules.values()) if type(module) is type(sys)]
    files = map(locate, filter(None, [vars(module).get("__file__") for module in modules]))
    return [file for file in files if not file.startswith(HERE) and not is_library(file)]


def words_of(argv: list[str] | str) -> list[str]:
    return argv.split() if isinstance(argv, str) else [os.fsdecode(word) for word in argv]


def now_ms() -> str:
    return str(time_ns() // 1_000_000)
