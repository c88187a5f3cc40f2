"""Holds a process before its command begins, and imports libraries meanwhile. src/spares/spare.ts is the other end."""

from __future__ import annotations

import atexit
import gc
import os
import sys

from _reworker_channel import Channel, Stale
from _reworker_probe import Probe, caller, is_library, loaded_project_files
from _reworker_setup import SetupReports
from _reworker_stamps import LibraryStamps
from _reworker_streams import HeldStreams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import NoReturn


class Refused(BaseException):
    """Not an Exception, so that few libraries catch it."""


class Spare:
    def __init__(self, probe: Probe, setup: SetupReports, channel: Channel) -> None:
        self._probe = probe
        self._setup = setup
        self._channel = channel
        self._stamps = LibraryStamps([*first_on_path(), *sys.path])
        self._excluded: set[str] = set()
        self._is_importing = False
        self._has_refused = False
        self._undo: list[Callable[[], None]] = []
        # The variables that are set as the project had them, and what each was before.
        self._variables: dict[bytes, bytes | None] = {}
        self._before: dict[bytes, bytes | None] = {}

    def hold(self, run_sitecustomize: Callable[[], None]) -> None:
        """Returns when reworker lets it go. In every other case the process ends here."""
        streams = HeldStreams(self._probe.log)
        hear = self._channel.hear
        steps = hear()
        self._excluded = set(hear())
        self._setup.loggers_before = [{bytes.fromhex(name).decode() for name in each.split(",")} for each in hear()]

        self._guard()
        if loaded_project_files() or self._attempt(run_sitecustomize):
            self._channel.end("unfit", "Python's start-up imports the project, by a .pth file or sitecustomize")
        self._import(steps)
        self._is_importing = self._setup.is_in_spare = False
        for undo in self._undo:
            undo()
        mend_main_package()
        if "logging" in sys.modules:
            self._setup.spare_loggers = set(sys.modules["logging"].root.manager.loggerDict)
        self._setup.time_django_checks()
        # Celery collects before each fork, which is half of what remains of its boot.
        gc.collect()
        gc.freeze()
        # Or a file that only a frozen cycle refers to would never be flushed.
        atexit.register(gc.unfreeze)

        self._channel.say("warm")
        self._channel.serve(self._check)
        for folder in [folder for folder in sys.path_importer_cache if not is_library(folder)]:
            del sys.path_importer_cache[folder]
        streams.release()

    def _check(self) -> None:
        for path in self._stamps.changes():
            raise Stale(path)

    def _guard(self) -> None:
        """From here on, an import that reaches the project, its Django settings or an excluded module is refused."""
        probe, stamps = self._probe, self._stamps
        self._is_importing = True
        sys.meta_path.insert(0, self)
        probe.on("read", self._before_read)
        probe.on("write", stamps.on_create)
        probe.on("os.mkdir", stamps.on_create)
        self._undo += [
            lambda: sys.meta_path.remove(self),
            lambda: probe.off("read", self._before_read),
            lambda: probe.off("write", stamps.on_create),
            lambda: probe.off("os.mkdir", stamps.on_create),
        ]
        probe.after_import("django.conf", self._guard_settings)

    def _guard_settings(self, conf: ModuleType) -> None:
        if not self._is_importing:
            return
        kind = conf.LazySettings
        for name in ("configured", "configure", "_setup"):
            self._forbid(kind, name)

    def _forbid(self, kind: type, name: str) -> None:
        usual = vars(kind)[name]
        self._undo.append(lambda: setattr(kind, name, usual))
        setattr(kind, name, property(lambda _: False if is_connecting_signal() else self._refuse()))

    def _import(self, steps: list[str]) -> None:
        """A step is a module's name, or `=` and the project's variables as they stand for the modules after it."""
        first = first_on_path()
        sys.path[:0] = first
        self._setup.is_in_spare = True
        failures = []
        for step in steps:
            if step.startswith("="):
                self._set_variables(step[1:])
            elif step not in sys.modules and (how := self._attempt(import_library, step)):
                failures.append(f"{how}:{step}")
        # A failed import can leave half a state behind.
        if failures:
            self._channel.end("failed", *failures)
        self._set_variables("")
        for folder in first:
            sys.path.remove(folder)

    def _set_variables(self, changes: str) -> None:
        parts = [each.partition("=") for each in changes.split(",") if each]
        wanted = {bytes.fromhex(name): bytes.fromhex(value) if is_set else None for name, is_set, value in parts}
        for name in wanted.keys() - self._variables.keys():
            self._before[name] = os.environb.get(name)
        for name in [*self._variables, *wanted]:
            value = wanted.get(name, self._before[name])
            if value is None:
                os.environb.pop(name, None)
            else:
                os.environb[name] = value
        self._variables = wanted

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        """Makes this the first finder, which finds nothing. A submodule's parents have come by before it."""
        self._stamps.asked.add(name)
        if name in self._excluded:
            self._refuse()

    def _before_read(self, path: str, is_code: bool, _is_import: bool) -> None:
        if is_code and not is_library(path):
            self._refuse()
        self._stamps.add(path)

    def _refuse(self) -> NoReturn:
        self._has_refused = True
        raise Refused

    def _attempt(self, action: Callable[..., object], *arguments: str) -> str | None:
        """`missing` is what would fail in a cold start too. `excluded` may well work there."""
        self._has_refused = False
        try:
            action(*arguments)
        except BaseException as error:  # noqa: BLE001
            return "missing" if isinstance(error, ImportError) and not self._has_refused else "excluded"
        return "excluded" if self._has_refused else None


def is_connecting_signal() -> bool:
    """Signal.connect asks for the settings only to check its receiver's signature. Refusing that would leave out most of Django."""
    frame = caller()
    while frame and frame.f_globals.get("__name__") == "django.utils.functional":
        frame = frame.f_back
    return frame is not None and frame.f_globals.get("__name__") == "django.dispatch.dispatcher"


def import_library(name: str) -> None:
    """A library's warning names the line that imports it, and that should not be a line of this file."""
    exec(compile("__import__(name)", f"<import {name}>", "exec"), {"name": name})  # noqa: S102


def first_on_path() -> list[str]:
    """What Python puts before the rest of sys.path, once sitecustomize has run."""
    if getattr(sys.flags, "safe_path", False):
        return []
    return [os.getcwd() if sys.argv[0] in ("-m", "-c", "-", "") else os.path.dirname(os.path.realpath(sys.argv[0]))]


def mend_main_package() -> None:
    """Celery replaces its own module by one without a spec, and `python -m` refuses such a one."""
    for name, module in list(sys.modules.items()) if sys.argv[0] == "-m" else []:
        if "." in name or not issubclass(type(module), type(sys)):
            continue
        # A lazy module would load at a plain look.
        names = object.__getattribute__(module, "__dict__")
        if names.get("__spec__") is None and "__path__" in names:
            names["__spec__"] = sys.modules["_frozen_importlib_external"].PathFinder.find_spec(name)
