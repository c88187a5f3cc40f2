"""The `reworker` command, and `python -m reworker`."""

import os
import sys

from reworker._files import CLI, find_node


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
    return subprocess.call(argv)


if __name__ == "__main__":
    sys.exit(main())
