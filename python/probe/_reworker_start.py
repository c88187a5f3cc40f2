"""Hides the agent from the worker, and starts the parts of it that reworker has asked for.

The worker should notice no import of the agent's. So a cold run uses only modules that Python has
loaded anyway, and a spare adds a few small ones, such as `gc`.
"""

from __future__ import annotations

import os
import sys

from _reworker_files import CARRIERS, FileReports
from _reworker_gates import Gates, report_boot
from _reworker_probe import HERE, Probe, locate
from _reworker_protocol import decode
from _reworker_setup import SetupReports


def start() -> None:
    descriptor = os.environ.pop("REWORKER_SPARE", None)
    probe = Probe(os.environ.get("REWORKER_PROBE", ""))
    settings = read_settings(probe.stem)
    follows = settings.get("follow", [])
    # Only the first process of a run can be a spare, and it is the one that finds the log empty.
    is_first = os.path.exists(probe.log) and os.path.getsize(probe.log) == 0
    if descriptor:
        from _reworker_channel import Channel
        from _reworker_libraries import LibrariesSpare
        from _reworker_project import ProjectSpare
    for name in [name for name in sys.modules if name.startswith("_reworker_")]:
        del sys.modules[name]
    leave_path(settings)
    if settings and not is_launcher(settings):
        restore_environment(settings)
        probe.start()
        report_boot(probe)
        if "files" in follows:
            FileReports(probe)
        if "code" in follows:
            report_code(probe)
        if is_first and "setup" in follows:
            setup = SetupReports(probe)
        if is_first and "gate" in follows:
            gates = Gates(probe)
    if descriptor:
        channel = Channel(int(descriptor))
        if channel.hear() == ["load", "libraries"]:
            return LibrariesSpare(probe, setup, channel).wait(run_hidden_sitecustomize)
        gates.wait = ProjectSpare(probe, channel).wait
    run_hidden_sitecustomize()


def report_code(probe: Probe) -> None:
    """Reports the project's files that the worker runs, and the Python that parses them."""
    probe.report("parser", sys.executable, "python")
    events = ("code", "cpython.run_file")
    probe.on(dict.fromkeys(events, lambda path: probe.report("code", locate(path))))


def read_settings(stem: str) -> dict[str, list[str]]:
    try:
        with open(stem + ".settings", "rb") as file:
            return {name: values for name, *values in decode(file.read())[0]}
    except OSError:
        return {}


def is_launcher(settings: dict[str, list[str]]) -> bool:
    """A launcher, such as Poetry, has to keep the agent's variables and pass them on."""
    argv = getattr(sys, "orig_argv", [])
    program = argv[2] if argv[1:2] == ["-m"] else os.path.basename(sys.argv[0])
    return program in settings["python-launchers"]


def leave_path(settings: dict[str, list[str]]) -> None:
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    # Without reworker, a script's `PYTHONPATH=src:$PYTHONPATH` would end in an empty entry,
    # and Python would take that for the working folder.
    was_empty = not any(settings.get("PYTHONPATH", [])[1:])
    hides_folder = len(entries) > 1 and was_empty and os.getcwd() not in sys.path
    if HERE in sys.path:
        at = sys.path.index(HERE)
        sys.path[at : at + 1] = [os.getcwd()] if hides_folder else []
    sys.path_importer_cache.pop(HERE, None)


def restore_environment(settings: dict[str, list[str]]) -> None:
    for name in CARRIERS & settings.keys() & os.environ.keys():
        value, (with_agent, *original) = os.environ[name], settings[name]
        if value == with_agent and not original:
            del os.environ[name]
        else:
            os.environ[name] = value.replace(with_agent, "".join(original))
        if "files" in settings["follow"]:
            # Children inherit this, though os.environ does not show it. They have to report
            # their files too, and multiprocessing may start them as new programs.
            os.putenv(name, value)


def run_hidden_sitecustomize() -> None:
    """Runs the sitecustomize that the agent's own has hidden, if there is one."""
    entry = sys.modules.pop("sitecustomize")
    try:
        __import__("sitecustomize")
    except Exception as error:  # noqa: BLE001
        if not isinstance(error, ImportError) or error.name != "sitecustomize":
            sys.stderr.write(f"Error in sitecustomize:\n{type(error).__name__}: {error}\n")
    # Python is still importing the agent's file, and expects to find a module of that name.
    sys.modules.setdefault("sitecustomize", entry)
