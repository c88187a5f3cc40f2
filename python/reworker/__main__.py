"""The `reworker` command, and `python -m reworker`."""

import os
import sys

from reworker._files import CLI, find_node

# From the Windows API.
KILL_ON_JOB_CLOSE = 0x2000
EXTENDED_LIMIT_INFORMATION = 9
CURRENT_PROCESS = -1


def main() -> int:
    # Without the `--`, Node would read an --env-file among our arguments itself.
    argv = [find_node(), "--", CLI, *sys.argv[1:]]
    restore_locale()
    if sys.platform == "win32":
        return run_and_wait(argv)
    try:
        os.execv(argv[0], argv)
    except OSError as error:
        print(f"reworker: cannot run {argv[0]}: {error.strerror}. Was it installed for this system?", file=sys.stderr)
        return 126


def restore_locale() -> None:
    """In the C locale, Python sets LC_CTYPE for itself (PEP 538). The worker must not inherit that."""
    try:
        with open("/proc/self/environ", "rb") as file:
            entries = file.read().split(b"\0")
    except OSError:
        return
    os.environ.pop("LC_CTYPE", None)
    for entry in entries:
        name, _, value = os.fsdecode(entry).partition("=")
        if name == "LC_CTYPE":
            os.environ[name] = value


def run_and_wait(argv: list[str]) -> int:
    """Windows has no exec. Ctrl-C reaches Node through the console, and Node decides when to end."""
    import signal
    import subprocess

    signal.signal(signal.SIGINT, lambda _number, _frame: None)
    end_children_with_us()
    return subprocess.call(argv)


def end_children_with_us() -> None:
    """Joins a Job Object that kills its members when it is closed, so that Node cannot outlive a killed launcher."""
    if sys.platform != "win32":
        return
    import ctypes

    kernel32 = ctypes.WinDLL("kernel32")
    kernel32.CreateJobObjectW.restype = ctypes.c_void_p
    # The handle is never closed: the end of this process does that.
    job = ctypes.c_void_p(kernel32.CreateJobObjectW(None, None))
    # JOBOBJECT_EXTENDED_LIMIT_INFORMATION as 32-bit words. The fifth is LimitFlags.
    limits = (ctypes.c_uint32 * (36 if ctypes.sizeof(ctypes.c_void_p) == 8 else 28))()
    limits[4] = KILL_ON_JOB_CLOSE
    if job and kernel32.SetInformationJobObject(job, EXTENDED_LIMIT_INFORMATION, limits, ctypes.sizeof(limits)):
        kernel32.AssignProcessToJobObject(job, ctypes.c_void_p(CURRENT_PROCESS))


if __name__ == "__main__":
    sys.exit(main())
