"""Finds two moments in a worker's boot: its gate, before its first act, and the boot's end."""

from __future__ import annotations

import sys

from _reworker_probe import Probe, now_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType


def report_boot(probe: Probe) -> None:
    def in_celery(signals: ModuleType) -> None:
        # Only a worker sends worker_init, and not `celery beat` or a script that sends a task.
        signals.worker_init.connect(lambda **_: probe.report("booting"), weak=False)
        signals.worker_ready.connect(on_ready, weak=False)

    def on_ready(sender: object, **_: object) -> None:
        if has_exclusive_queue(sender):
            probe.report("exclusive", "Celery locks its control queue on RabbitMQ")
        probe.report("booted", now_ms())

    probe.after_import("celery.signals", in_celery)


def has_exclusive_queue(consumer: object) -> bool:
    """A second Celery with the same node name dies if it cannot have that queue."""
    try:
        config, broker = vars(consumer)["app"].conf, vars(consumer)["conninfo"]
        is_exclusive = config.worker_enable_remote_control and config.control_queue_exclusive
        return bool(is_exclusive and broker.transport.driver_type == "amqp")
    except (AttributeError, KeyError):
        return False


class Gates:
    """A gate is a method that a worker calls when it has loaded the project and done no work."""

    def __init__(self, probe: Probe) -> None:
        self._probe, self._is_passed = probe, False
        # A spare replaces this, and so waits at the gate. Any other run only reports the gate.
        self.wait: Callable[[], None] = lambda: None
        probe.after_import("celery.loaders.base", self._in_celery)
        probe.after_import("django.core.management.base", self._in_django)

    def _in_celery(self, base: ModuleType) -> None:
        """Celery calls this method right after it has imported the tasks and checked Django."""
        self._before(base.BaseLoader, "on_worker_init")

    def _in_django(self, base: ModuleType) -> None:
        """Only the command on the command line has a gate. Any other may be part of a job."""
        # `run_from_argv` sets this attribute on the command, which reveals the command's class.
        kind, name = base.BaseCommand, "_called_from_command_line"

        def on_set(command: object, value: bool) -> None:
            setattr(kind, name, False)
            setattr(command, name, value)
            # A job may call `run_from_argv` too, but not with the arguments of the process.
            if sys.argv[1:] == list(sys._getframe(1).f_locals.get("argv", ()))[1:] != []:
                self._before(type(command), "handle")

        setattr(kind, name, property(lambda _: False, on_set))

    def _before(self, kind: type, method: str) -> None:
        """Puts a gate at the first lookup of a method. It removes itself, to leave no trace."""
        usual, pass_gate = vars(kind).get(method), self._pass

        class Gate:
            def __get__(self, instance: object, owner: type) -> object:
                if usual is None:
                    delattr(kind, method)
                else:
                    setattr(kind, method, usual)
                # Code that takes the method from the class may wrap it, and do work before it.
                # Such a worker has no gate.
                if instance is not None:
                    pass_gate()
                found = next(vars(each)[method] for each in kind.__mro__ if method in vars(each))
                return found.__get__(instance, owner)

        setattr(kind, method, Gate())

    def _pass(self) -> None:
        if not self._is_passed and not self._probe.is_fork:
            self._is_passed = True
            self.wait()
            self._probe.report("gate", now_ms())
