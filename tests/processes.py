"""Running Python, or the installed command, in a process of its own."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parent.parent
HISTEQ = str(Path(sysconfig.get_path("scripts"), "histeq"))


def capped(*command, gigabytes=2):
    """Put a command under a limit on memory and processor time, where the system has such."""
    limits = f'ulimit -d {gigabytes << 20}; ulimit -t 120; exec "$@"'
    return ("sh", "-c", limits, "sh", *command) if sys.platform == "linux" else command


def run(*command, cwd=ROOT, **variables):
    environment = (
        os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"} | variables
    )
    command = [str(word) for word in command]
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=400
    )


def python(code, **variables):
    """Return what some code prints, under the cap."""
    done = run(*capped(sys.executable, "-c", code), **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
