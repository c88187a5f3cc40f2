"""Takes the probe's traces out of the process, and starts it. It imports only what Python has loaded anyway."""

from __future__ import annotations

import os
import sys

from _reworker_booted import report_boot
from _reworker_files import CARRIERS, FileReports
from _reworker_probe import HERE, Probe


def start() -> None:
    channel = os.environ.pop("REWORKER_SPARE", None)
    stem = os.environ.get("REWORKER_PROBE", "")
    settings = read_settings(stem)
    probe = Probe(stem + ".log")
    # A spare is made only of the first process, whose log is still empty.
    is_first = os.path.exists(probe.log) and os.path.getsize(probe.log) == 0
    follows_setup, has_gates = is_first and "warm" in settings, is_first and "preboot" in settings
    if follows_setup:
        from _reworker_setup import SetupReports
    if has_gates:
        from _reworker_gates import Gates
    if channel:
        from _reworker_channel import Channel
        from _reworker_preboot import Preboot
        from _reworker_spare import Spare
    for name in [name for name in sys.modules if name.startswith("_reworker_")]:
        del sys.modules[name]
    leave_path(settings)
    if settings and not is_launcher(settings):
        restore_environment(settings)
        probe.start()
        report_boot(probe)
        if "imports" in settings:
            FileReports(probe)
        if follows_setup:
            setup = SetupReports(probe)
        if has_gates:
            gates = Gates(probe)
    if channel:
        line = Channel(int(channel))
        if line.hear() == ["libraries"]:
            return Spare(probe, setup, line).hold(run_hidden_sitecustomize)
        gates.hold = Preboot(probe, line).hold
    run_hidden_sitecustomize()


def read_settings(stem: str) -> dict[str, str]:
    try:
        with open(stem + ".settings", "rb") as file:
            words = os.fsdecode(file.read()).split("\0")
    except OSError:
        return {}
    return dict(zip(words[::2], words[1::2]))


def is_launcher(settings: dict[str, str]) -> bool:
    """Such as Poetry, which hands its os.environ to the worker."""
    argv = getattr(sys, "orig_argv", [])
    program = argv[2] if argv[1:2] == ["-m"] else os.path.basename(sys.argv[0])
    return program in settings["launchers"].split()


def leave_path(settings: dict[str, str]) -> None:
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    # Without us, a script's `PYTHONPATH=src:$PYTHONPATH` would have an empty entry, which means the working folder.
    hides_folder = len(entries) > 1 and not settings.get("PYTHONPATH") and os.getcwd() not in sys.path
    if HERE in sys.path:
        at = sys.path.index(HERE)
        sys.path[at : at + 1] = [os.getcwd()] if hides_folder else []
    sys.path_importer_cache.pop(HERE, None)


def restore_environment(settings: dict[str, str]) -> None:
    for name in CARRIERS:
        value, ours = os.environ.get(name), settings.get(f"{name}.ours")
        if value is None or ours is None:
            continue
        if value == ours and name not in settings:
            del os.environ[name]
        else:
            os.environ[name] = value.replace(ours, settings.get(name, ""))
        if "imports" in settings:
            # Unseen in os.environ, but inherited: multiprocessing may start its children afresh, and they must report.
            os.putenv(name, value)


def run_hidden_sitecustomize() -> None:
    ours = sys.modules.pop("sitecustomize")
    try:
        __import__("sitecustomize")
    except Exception as error:  # noqa: BLE001
        if not isinstance(error, ImportError) or error.name != "sitecustomize":
            sys.stderr.write(f"Error in sitecustomize:\n{type(error).__name__}: {error}\n")
    # The import that is under way needs an entry.
    sys.modules.setdefault("sitecustomize", ours)
