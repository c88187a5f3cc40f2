"""Reports the end of a worker's boot, for the queues that announce it themselves."""

from __future__ import annotations

from time import time_ns

from _reworker_probe import Probe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType


def report_boot(probe: Probe) -> None:
    def in_celery(signals: ModuleType) -> None:
        # The first signal comes only in a worker, and so not in `celery beat` or a script that sends a task.
        signals.worker_init.connect(lambda **_: probe.report("booting"), weak=False)
        signals.worker_ready.connect(lambda **_: probe.report("booted", str(time_ns() // 1_000_000)), weak=False)

    probe.after_import("celery.signals", in_celery)
