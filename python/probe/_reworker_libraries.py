"""A spare that imports the worker's libraries, and then waits before the command's first line."""

from __future__ import annotations

import atexit
import gc
import os
import sys

from _reworker_assumptions import Assumptions, Group
from _reworker_channel import Channel, Stale
from _reworker_guard import Guard
from _reworker_probe import Probe, caller, is_library, loaded_project_files
from _reworker_setup import SetupReports
from _reworker_stamps import Stamps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import NoReturn


class Refused(BaseException):
    """This ends an import. It is no Exception, so that few libraries catch it."""


class LibrariesSpare:
    def __init__(self, probe: Probe, setup: SetupReports, channel: Channel) -> None:
        self._probe, self._setup, self._channel = probe, setup, channel
        self._orders = list(iter(channel.hear, ["begin"]))
        self._last_of_kind = {kind: fields for kind, *fields in self._orders}
        self._excluded, self._groups = set(self._last_of_kind["exclude"]), [Group([])]
        # A new file of the project matters only if an import has looked for its name.
        self._looked_for: set[str] = set()
        self._stamps = Stamps(
            [os.getcwd(), *first_on_path(), *sys.path],
            lambda path: os.path.basename(path).partition(".")[0] in self._looked_for,
        )
        self._guard = Guard(probe, channel, self._stamps, self._refuse)
        # This has the message for reworker if the current import has failed. It is kept because
        # a library may catch its refusal, and would then go on otherwise than in a cold start.
        self._failure: list[str] = []
        self._replaced: list[tuple[type, str, object]] = []

    def wait(self, run_sitecustomize: Callable[[], None]) -> None:
        """Returns when reworker releases the spare. In every other case the process ends here."""
        self._setup.cold_loggers = [names for kind, *names in self._orders if kind == "loggers"]
        self._keep_project_out()
        if loaded_project_files() or self._fails(lambda _: run_sitecustomize(), ""):
            why = "Python's start-up imports the project, by a .pth file or sitecustomize"
            self._channel.end("refused", why)
        self._import_all()
        sys.meta_path.remove(self)
        for owner, name, usual in self._replaced:
            setattr(owner, name, usual)
        self._guard.threads_in_agent.add(self._guard.main_thread)
        self._get_ready()
        self._channel.say("ready")
        self._channel.serve(self._check)
        for folder in [folder for folder in sys.path_importer_cache if not is_library(folder)]:
            del sys.path_importer_cache[folder]
        self._guard.release()
        self._probe.report("released")
        Assumptions(self._probe, self._last_of_kind, self._groups)

    def _keep_project_out(self) -> None:
        """Refuses an import that reaches the project, Django's settings or an excluded module."""
        sys.meta_path.insert(0, self)
        self._guard.on(
            {"read": self._on_read, "module": lambda name: self._groups[-1].modules.add(name)}
        )
        self._probe.after_import("django.conf", self._forbid_settings)

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        """As the first finder on sys.meta_path, this sees every import, and finds nothing."""
        self._looked_for.add(name)
        if name in self._excluded:
            self._refuse()

    def _on_read(self, path: str, is_code: bool = False, *_: object) -> None:
        if is_code and not is_library(path):
            self._refuse()

    def _forbid_settings(self, conf: ModuleType) -> None:
        forbidden = property(lambda _: False if is_connecting_signal() else self._refuse())
        # The project itself may be the first to import django.conf, after the spare's imports.
        for name in ("configured", "configure", "_setup") if self._setup.is_in_spare else ():
            self._replaced.append((conf.LazySettings, name, vars(conf.LazySettings)[name]))
            setattr(conf.LazySettings, name, forbidden)

    def _refuse(self, why: str = "") -> NoReturn:
        self._failure = self._failure or ["refused", why]
        raise Refused

    def _import_all(self) -> None:
        first, at_launch, has_failed = first_on_path(), dict(os.environ), False
        sys.path[:0] = first
        self._setup.is_in_spare = True
        for kind, *fields in self._orders:
            if kind == "variables":
                self._groups.append(Group(fields))
                set_variables(self._groups[-2].changes, self._groups[-1].changes, at_launch)
            elif kind == "library" and fields[0] not in sys.modules:
                if self._is_needed():
                    break
                self._channel.say("importing", fields[0])
                has_failed |= self._fails(import_library, fields[0])
        # A failed import can leave half of its state behind, so reworker starts another spare.
        if has_failed:
            os._exit(0)
        set_variables(self._groups[-1].changes, {}, at_launch)
        self._setup.is_in_spare = False
        for folder in first:
            sys.path.remove(folder)

    def _is_needed(self) -> bool:
        """Says whether a start is waiting for this spare."""
        return os.access(self._probe.stem + ".needed", os.F_OK)

    def _fails(self, action: Callable[[str], None], library: str) -> bool:
        """Tells reworker if the action fails, and returns whether it has."""
        self._failure = []
        try:
            action(library)
        except BaseException as error:  # noqa: BLE001
            # What is missing here is missing in a cold start too, and may be expected to be.
            kind = "missing" if isinstance(error, ImportError) else "refused"
            self._failure = self._failure or [kind, ""]
        if self._failure and library:
            self._channel.say(*self._failure, library)
        self._guard.look(library)
        return bool(self._failure)

    def _get_ready(self) -> None:
        mend_main_package()
        self._stamps.note_outputs()
        for group in self._groups:
            group.find_entries()
        if "logging" in sys.modules:
            self._setup.spare_loggers = set(sys.modules["logging"].root.manager.loggerDict)
        self._probe.after_import("django.core.checks", self._setup.time_django_checks)
        # Celery collects garbage before each fork, which would be half of the remaining boot.
        if not self._is_needed():
            gc.collect()
        gc.freeze()
        # Without this, a file that only a frozen cycle refers to would never be flushed.
        atexit.register(gc.unfreeze)

    def _check(self) -> None:
        self._guard.look()
        for path in self._stamps.changes():
            raise Stale(path)


def set_variables(old: dict[str, str], new: dict[str, str], at_launch: dict[str, str]) -> None:
    """Takes the `old` changes back, and makes the `new`. What libraries have set stays as it is."""
    for name in {*old, *new}:
        original = f"{name}={at_launch[name]}" if name in at_launch else name
        _, is_set, value = new.get(name, original).partition("=")
        if is_set:
            os.environ[name] = value
        else:
            os.environ.pop(name, None)


def is_connecting_signal() -> bool:
    """Django's Signal.connect reads the settings only to check the signature of its receiver.

    Refusing that would leave most of Django out of the spare.
    """
    frame = caller()
    while frame and frame.f_globals.get("__name__") == "django.utils.functional":
        frame = frame.f_back
    return frame is not None and frame.f_globals.get("__name__") == "django.dispatch.dispatcher"


def import_library(name: str) -> None:
    """A library's warning names the line that imports it, which should not be in this file."""
    exec(compile("__import__(name)", f"<import {name}>", "exec"), {"name": name})  # noqa: S102


def first_on_path() -> list[str]:
    """Returns the folder that Python puts first on sys.path, once sitecustomize has run."""
    if getattr(sys.flags, "safe_path", False):
        return []
    has_script = sys.argv[0] not in ("-m", "-c", "-", "")
    return [os.path.dirname(os.path.realpath(sys.argv[0])) if has_script else os.getcwd()]


def mend_main_package() -> None:
    """Celery replaces its own module by one without a spec, which `python -m` would refuse."""
    for name, module in list(sys.modules.items()) if sys.argv[0] == "-m" else []:
        if "." not in name and issubclass(type(module), type(sys)):
            # A lazy module would load itself at a plain attribute access.
            names = object.__getattribute__(module, "__dict__")
            if names.get("__spec__") is None and "__path__" in names:
                finder = sys.modules["_frozen_importlib_external"].PathFinder
                names["__spec__"] = finder.find_spec(name)
