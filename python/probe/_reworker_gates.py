"""Under --preboot: finds the moment when a worker has booted, and has not yet done anything.

Each gate is an attribute that puts the usual one back at its first use. So it leaves no trace, and no frame in a traceback.
"""

from __future__ import annotations

import sys
from time import time_ns

from _reworker_probe import Probe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType


class Gates:
    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        # A spare sets this.
        self.hold: Callable[[], None] = lambda: None
        self._is_passed = False
        probe.after_import("celery.loaders.base", self._in_celery)
        probe.after_import("django.core.management.base", self._in_django)

    def _in_celery(self, base: ModuleType) -> None:
        """This is the last step of `init_worker`, which imports the tasks and runs Django's checks."""
        self._before(base.BaseLoader, "on_worker_init")

    def _in_django(self, base: ModuleType) -> None:
        """Only the command on the command line counts. Any other may be part of a job."""
        kind, name = base.BaseCommand, "_called_from_command_line"

        def on_set(command: object, value: bool) -> None:
            setattr(kind, name, False)
            setattr(command, name, value)
            if sys.argv[1:] == list(sys._getframe(1).f_locals.get("argv", ()))[1:] != []:
                self._before(type(command), "handle")

        setattr(kind, name, property(lambda _: False, on_set))

    def _before(self, kind: type, method: str) -> None:
        usual = vars(kind).get(method)
        pass_gate = self._pass

        class Gate:
            def __get__(self, instance: object, owner: type) -> object:
                if usual is None:
                    delattr(kind, method)
                else:
                    setattr(kind, method, usual)
                # Whoever takes it from the class may wrap it, and then nobody knows what comes before it.
                if instance is not None:
                    pass_gate()
                return next(vars(each)[method] for each in kind.__mro__ if method in vars(each)).__get__(instance, owner)

        setattr(kind, method, Gate())

    def _pass(self) -> None:
        if not self._is_passed and not self._probe.is_fork:
            self._is_passed = True
            self.hold()
            self._probe.report("gate", str(time_ns() // 1_000_000))
