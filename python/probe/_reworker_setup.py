"""Reports how the project sets itself up between its imports, so that a spare can do the same."""

from __future__ import annotations

import os
import sys
from time import monotonic

from _reworker_probe import Probe, caller, calling_module, is_library, locate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType

# Each of these modules lists what it has patched in the named attribute.
MONKEY_PATCHERS = {"gevent.monkey": "saved", "eventlet.patcher": "already_patched"}


class SetupReports:
    """Also tells the probe's listeners of two more events: variable (change), and patched ()."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        # The next three are set by a spare. Its own changes to the environment are not reported.
        self.is_in_spare = False
        self.spare_loggers: set[str] = set()
        # This has the loggers that the last cold run had, each time that it configured logging.
        self.cold_loggers: list[list[str]] = []
        probe.on({"os.putenv": self._on_variable, "os.unsetenv": self._on_variable})
        probe.on({"read": self._look_for_patches})
        probe.after_import("logging.config", self._follow_logging)

    def _on_variable(self, name: bytes, value: bytes | None = None) -> None:
        if not self.is_in_spare and os.environb.get(name) != value:
            change = os.fsdecode(name if value is None else name + b"=" + value)
            self._probe.report("variable", change, importing_library())
            self._probe.tell("variable", change)

    def _look_for_patches(self, *_: object) -> None:
        if not self._probe.is_fork and (patcher := monkey_patcher()):
            self._probe.off({"read": self._look_for_patches})
            self._probe.report(
                "unfit", f"{patcher} has to patch before other libraries are imported"
            )
            self._probe.tell("patched")

    def _follow_logging(self, config: ModuleType) -> None:
        """dictConfig and fileConfig disable the loggers that exist, and a spare has more."""
        handle = config._handle_existing_loggers

        def handle_as_if_cold(existing: list[str], children: list[str], disables: bool) -> None:
            too_early = self.spare_loggers
            if not importing_library():
                too_early = too_early.difference(self.cold_loggers and self.cold_loggers.pop(0))
                # `existing` will not do here, since it lacks the loggers that the config names.
                loggers = set(config.logging.root.manager.loggerDict)
                self._probe.report("loggers", *loggers - too_early)
            handle([name for name in existing if name not in too_early], children, disables)

        vars(config)["_handle_existing_loggers"] = handle_as_if_cold

    def time_django_checks(self, checks: ModuleType) -> None:
        run_checks = checks.run_checks

        def timed(*arguments: object, **options: object) -> object:
            began = monotonic()
            try:
                return run_checks(*arguments, **options)
            except BaseException as error:
                # A broken URLconf raises here, and its traceback should not name this file.
                error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
                raise
            finally:
                duration_ms = round((monotonic() - began) * 1000)
                self._probe.report("checks", str(duration_ms), calling_module())

        vars(checks)["run_checks"] = timed


def monkey_patcher() -> str | None:
    """Names gevent or eventlet, if it has patched the standard library."""
    for name, patched in MONKEY_PATCHERS.items():
        if name in sys.modules and vars(sys.modules[name]).get(patched):
            return name.partition(".")[0]
    return None


def importing_library() -> str:
    """Names the library whose import has caused the current event. It is empty for the project."""
    frame = caller()
    while frame and (frame.f_code.co_name != "<module>" or "__file__" not in frame.f_globals):
        frame = frame.f_back
    if not frame or frame.f_globals["__name__"] == "__main__":
        return ""
    return frame.f_globals["__name__"] if is_library(locate(frame.f_globals["__file__"])) else ""
