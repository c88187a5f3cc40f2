"""Checks, while a released spare boots, that the project sets itself up as the spare has assumed.

A library that the spare has imported after a change to the environment is parked: it is taken out
of sys.modules until the project has made that change. So the project cannot use it with a wrong
value, and an import that comes too early can be seen.
"""

from __future__ import annotations

import os
import sys

# These are bound now, because gevent and mocks replace them later.
from os import F_OK, access
from time import sleep

from _reworker_probe import Probe

LOOK_EVERY_S = 0.01


class Group:
    """The modules that the spare has imported under the same changes to the environment."""

    def __init__(self, changes: list[str]) -> None:
        self.changes = {change.partition("=")[0]: change for change in changes}
        self.modules: set[str] = set()
        self.entries: list[tuple[dict[str, object], str, object]] = []

    def find_entries(self) -> None:
        """An import finds a module in sys.modules, or as an attribute of its package."""
        modules: dict[str, object] = sys.modules  # type: ignore[assignment]
        for name in self.modules & modules.keys():
            self.entries.append((modules, name, modules[name]))
            package, _, attribute = name.rpartition(".")
            if package not in self.modules and issubclass(type(modules.get(package)), type(sys)):
                # A lazy module would load itself at a plain attribute access.
                names = object.__getattribute__(modules[package], "__dict__")
                if names.get(attribute) is modules[name]:
                    self.entries.append((names, attribute, modules[name]))


class Assumptions:
    def __init__(self, probe: Probe, orders: dict[str, list[str]], groups: list[Group]) -> None:
        self._probe, self._orders = probe, orders
        self._environment = {name: f"{name}={value}" for name, value in os.environ.items()}
        self._parked = [group for group in groups if self._unmade_changes(group)]
        for owner, key, _ in [entry for group in self._parked for entry in group.entries]:
            owner.pop(key, None)
        probe.on({"variable": self._on_variable, "module": self._on_module, "patched": self._wait})

    def _on_variable(self, change: str) -> None:
        name = change.partition("=")[0]
        is_known = change in self._orders["expect"] or name in self._orders["ignore"]
        # After the boot or in a fork, a change is taken for a job's, and may be new each time.
        if not is_known and not self._probe.is_fork and self._is_booting():
            self._report_wrong("wrong-variable", change)
        self._environment[name] = change
        self._unpark()

    def _on_module(self, name: str) -> None:
        if name in self._orders["patchers"]:
            self._report_wrong("wrong-patcher", name)
        for group in [group for group in self._parked if name in group.modules]:
            self._report_wrong("wrong-variable", self._unmade_changes(group)[0])
            # A worker that goes on to finish its job should not load the rest a second time.
            group.changes = {}
            self._unpark()

    def _unmade_changes(self, group: Group) -> list[str]:
        now = self._environment
        return [name for name, change in group.changes.items() if now.get(name, name) != change]

    def _unpark(self) -> None:
        for group in [group for group in self._parked if not self._unmade_changes(group)]:
            self._parked.remove(group)
            for owner, key, module in group.entries:
                owner.setdefault(key, module)

    def _report_wrong(self, kind: str, detail: str) -> None:
        self._probe.report(kind, detail)
        self._wait()

    def _wait(self) -> None:
        """Waits until reworker has sent its stop signal.

        That ends a worker that is booting. One with a handler goes on, as it may have a job.
        """
        try:
            while self._is_booting():
                sleep(LOOK_EVERY_S)
        except KeyboardInterrupt:
            # The worker has no handler for SIGINT, and would end with a traceback into this file.
            os._exit(130)

    def _is_booting(self) -> bool:
        return access(self._probe.stem + ".booting", F_OK)
