"""Under --warm: reports how the project sets itself up, which the next spare has to allow for."""

from __future__ import annotations

import os
import sys
from time import monotonic

from _reworker_probe import Probe, caller, calling_module, is_library, locate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType

# Where each library lists what it has patched.
PATCHERS = {"gevent.monkey": "saved", "eventlet.patcher": "already_patched"}


class SetupReports:
    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._has_patcher = False
        # The spare sets these three. Its own changes to the environment are not the project's.
        self.is_in_spare = False
        self.spare_loggers: set[str] = set()
        # For each time that the last run configured logging, the loggers that it had by then.
        self.loggers_before: list[set[str]] = []
        probe.on("os.putenv", self._on_variable)
        probe.on("os.unsetenv", self._on_variable)
        probe.on("read", self._look_for_patcher)
        probe.after_import("logging.config", self._follow_logging)

    def time_django_checks(self) -> None:
        self._probe.after_import("django.core.checks", self._time_checks)

    def _on_variable(self, name: bytes, value: bytes | None = None) -> None:
        if self.is_in_spare or self._probe.is_fork or os.environb.get(name) == value:
            return
        change = name.hex() if value is None else f"{name.hex()}={value.hex()}"
        self._probe.report("variable", importing_library(), change)

    def _look_for_patcher(self, *_: object) -> None:
        patcher = None if self._has_patcher else active_patcher()
        if patcher:
            self._has_patcher = True
            self._probe.report("patched", patcher)

    def _follow_logging(self, config: ModuleType) -> None:
        """dictConfig and fileConfig disable the loggers that exist. Those that only the spare has made are spared."""
        handle = config._handle_existing_loggers

        def handle_as_if_cold(existing: list[str], children: list[str], disables: bool) -> None:
            too_early = self.spare_loggers
            if not importing_library():
                if self.loggers_before:
                    too_early = too_early - self.loggers_before.pop(0)
                # `existing` lacks the loggers that the config names.
                known = set(config.logging.root.manager.loggerDict) - too_early
                self._probe.report("loggers", text="," + ",".join(name.encode().hex() for name in known))
            handle([name for name in existing if name not in too_early], children, disables)

        vars(config)["_handle_existing_loggers"] = handle_as_if_cold

    def _time_checks(self, checks: ModuleType) -> None:
        run_checks = checks.run_checks

        def timed(*arguments: object, **options: object) -> object:
            began = monotonic()
            try:
                return run_checks(*arguments, **options)
            except BaseException as error:
                # A broken URLconf shows up here, and its traceback should not name this file.
                error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
                raise
            finally:
                self._probe.report("checks", str(round((monotonic() - began) * 1000)), calling_module())

        vars(checks)["run_checks"] = timed


def active_patcher() -> str | None:
    for name, patched in PATCHERS.items():
        if name in sys.modules and vars(sys.modules[name]).get(patched):
            return name.partition(".")[0]
    return None


def importing_library() -> str:
    """The name of the library module whose import has caused the event in hand, if it is not the project's doing."""
    frame = caller()
    while frame and (frame.f_code.co_name != "<module>" or "__file__" not in frame.f_globals):
        frame = frame.f_back
    if not frame or frame.f_globals["__name__"] == "__main__":
        return ""
    return frame.f_globals["__name__"] if is_library(locate(frame.f_globals["__file__"])) else ""
