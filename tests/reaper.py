"""Ends the processes that the tests started, which carry a tag in their environment.

As a script, it does so once its input closes.
"""

import os
import sys
import uuid
from contextlib import suppress

import psutil

TAG = "OTFSJAX_TEST_TAG"


def new_tag():
    return f"{os.environ.get(TAG, '')}/{uuid.uuid4().hex}"


def watch():
    """Tags all that this process starts, to be ended when it ends, even by a kill."""
    line = [sys.executable, __file__, tag := new_tag()]
    watched, _ = os.pipe()  # the other end stays open for as long as this process lives
    as_input = [(os.POSIX_SPAWN_DUP2, watched, 0)]
    os.posix_spawn(sys.executable, line, os.environ, file_actions=as_input, setpgroup=0)
    os.environ[TAG] = tag


def tagged(prefix):
    found = psutil.process_iter(["environ"])
    return [p for p in found if (p.info["environ"] or {}).get(TAG, "").startswith(prefix)]


def reap(prefix):
    while processes := tagged(prefix):  # one may have started another meanwhile
        for process in processes:
            with suppress(psutil.Error):
                process.kill()


if __name__ == "__main__":
    sys.stdin.read()
    reap(sys.argv[1])
