"""Reports to reworker what a process loads. src/probe/protocol.ts describes the records."""

from __future__ import annotations

import _imp
import _io
import builtins
import io
import os
import sys
import time

# Bound now, since we and eventlet replace them.
from os import close, unlink, write
from os import open as os_open

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from importlib.machinery import ModuleSpec

HERE = os.path.dirname(__file__)
STANDARD_LIBRARY = os.path.dirname(os.__file__)
LIBRARY_FOLDERS = [os.sep + name + os.sep for name in ("site-packages", "dist-packages")]


def is_library(path: str) -> bool:
    path += os.sep
    return path.startswith(STANDARD_LIBRARY + os.sep) or LIBRARY_FOLDERS[0] in path or LIBRARY_FOLDERS[1] in path


class Observed:
    """Stands in for a built-in function, and tells `observer` of each call first.

    An audit hook would need no stand-ins, but Python calls it for each id() too, which slows copy.deepcopy by half.
    """

    def __init__(self, function: Callable[..., object], observer: Callable[..., None]) -> None:
        self.__wrapped__ = function
        self.__module__ = function.__module__
        self.__doc__ = function.__doc__
        self._observer = observer

    def __call__(self, /, *arguments: object, **options: object) -> object:
        try:
            self._observer(*arguments, **options)
        except Exception:  # noqa: BLE001, S110 - the function itself says what is wrong with the call
            pass
        try:
            return self.__wrapped__(*arguments, **options)
        except BaseException as error:
            error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
            raise

    def __getattr__(self, name: str) -> object:
        return getattr(self.__wrapped__, name)

    # For `os.open in os.supports_dir_fd`.
    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self.__wrapped__

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce__(self) -> str:
        return self.__wrapped__.__name__


class Probe:
    def __init__(self, log: str, reports_files: bool) -> None:
        self.log = log
        # Told of each file before it is read, and whether that is to run it.
        self.before_read: Callable[[str, bool], None] | None = None
        self._reports_files = reports_files
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._is_fork = False

    def listen(self) -> None:
        self._report("joined", "python")
        if sys.platform == "win32" and sys.prefix != sys.base_prefix:
            # There a virtualenv's python.exe only starts the real one, and would pass for a process without a probe.
            self._report("joined", "python", pid=os.getppid())
        for path in [*loaded_project_files(), *sys.argv[:1]]:
            self._on_read(path)
        system = sys.modules[os.name]
        for modules, names, observer in [
            ([_io, io, builtins], "open", self._on_open),
            ([_io, io], "open_code", self._on_open_code),
            ([_imp], "create_dynamic", self._on_extension),
            ([system, os], "open", self._on_os_open),
            ([system, os], "rename replace", lambda src, dst, **_: self._on_write(src, dst)),
            ([system, os], "remove unlink", lambda path, **_: self._on_write(path)),
            ([system, os], "execv execve", lambda *_, **__: self._report("left")),
        ]:
            for name in names.split():
                stand_in = Observed(getattr(modules[0], name), observer)  # type: ignore[arg-type]
                for module in modules:
                    setattr(module, name, stand_in)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._on_fork)

    def _report(self, kind: str, detail: str = "", path: str = "", pid: int = 0) -> None:
        # The log is opened each time: a daemon closes all descriptors, and the number may then be a file of its own.
        try:
            descriptor = os_open(self.log, os.O_WRONLY | os.O_APPEND)
            try:
                write(descriptor, os.fsencode(f"{kind} {pid or os.getpid()} {detail} {path}\0"))
            finally:
                close(descriptor)
        except OSError:
            # Without its log, reworker takes every file for loaded.
            try:
                unlink(self.log)
            except OSError:
                pass

    def _on_fork(self) -> None:
        self._is_fork = True
        # For a preexec_fn, subprocess comes here on its way to another program.
        caller = sys._getframe().f_back
        if not caller or caller.f_globals.get("__name__") != "subprocess":
            self._report("joined", "python")

    def _on_open(self, file: str | int, mode: str = "r", *_: object, **__: object) -> None:
        if not isinstance(file, int):
            (self._on_read if "r" in mode and "+" not in mode else self._on_write)(os.fsdecode(file))

    def _on_os_open(self, path: str, flags: int, *_: object, **__: object) -> None:
        (self._on_write if flags & (os.O_WRONLY | os.O_RDWR) else self._on_read)(os.fsdecode(path))

    def _on_open_code(self, path: str) -> None:
        # An import tries the bytecode first, whether or not there is any.
        if path.endswith(".pyc"):
            source = source_of(path)
            self._on_code(source, importing_name(source))
        elif path.endswith(".py") and path not in self._read:
            self._on_code(path, None)

    def _on_extension(self, spec: ModuleSpec, *_: object) -> None:
        self._on_code(spec.origin or "", spec.name)

    def _on_code(self, path: str, name: str | None) -> None:
        if self.before_read:
            self.before_read(path, True)
        if name and not self._is_fork:
            self._report("library" if is_library(path) else "module", name)
        self._note(path)

    def _on_read(self, path: str) -> None:
        if path.endswith(".pyc") or path in self._read:
            return
        if self.before_read:
            self.before_read(path, False)
        self._note(path)

    def _note(self, path: str) -> None:
        if not os.path.isabs(path):
            path = os.path.join(os.getcwd(), path)
        if path in self._read:
            return
        if self._reports_files and not is_library(path):
            try:
                found = os.stat(path)
                version = f"{found.st_size}:{found.st_ctime_ns}"
            except OSError:
                version = "none"
            self._report("read", version, path)
        # Only now, or another thread could read the file before the report is out.
        self._read.add(path)

    def _on_write(self, *files: str) -> None:
        for file in files if self._reports_files else ():
            path = os.path.abspath(os.fsdecode(file))
            if path in self._written or ".pyc" in os.path.basename(path) or is_library(path):
                continue
            self._report("wrote", str(time.time_ns() // 1_000_000), path)
            # Each write of code is reported, since a person may edit the same file.
            if not path.endswith(".py"):
                self._written.add(path)


def loaded_project_files() -> list[str]:
    """A .pth file may have imported some before the probe."""
    files = [vars(module).get("__file__") for module in list(sys.modules.values()) if type(module) is type(sys)]
    return [file for file in files if file and not file.startswith(HERE) and not is_library(file)]


def source_of(bytecode: str) -> str:
    try:
        return str(sys.modules["_frozen_importlib_external"].source_from_cache(bytecode))
    except ValueError:
        return bytecode


def importing_name(source: str) -> str | None:
    """A module is entered in sys.modules right before its code is read. What `python -m` runs is not."""
    try:
        name = next(reversed(sys.modules))
        # A lazy module would load at a plain look.
        return name if object.__getattribute__(sys.modules[name], "__spec__").origin == source else None
    except (AttributeError, KeyError, RuntimeError):
        return None
