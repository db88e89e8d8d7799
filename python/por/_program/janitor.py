"""A script that cleans up after a Python which was killed, and so could not.

It is given the folder to remove, and reads the id of the process group to end. Its input closes when its parent dies.
"""

import contextlib
import os
import shutil
import signal
import sys

if __name__ == "__main__":
    for group in sys.stdin.read().split():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(group), signal.SIGKILL)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
