"""Python runs this first in each process of a job that has this folder on its path.

It counts the steps that the job takes on the files of a folder, and strikes at a given one.
"""

import json
import os
import resource
import signal
import sys
import threading
from pathlib import Path

PLAN = json.loads(os.environ["NANSCALE_TEST_FAULT"])
IS_DRIVER = os.environ.setdefault("NANSCALE_TEST_DRIVER", str(os.getpid())) == str(os.getpid())
STEPS = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "shutil.rmtree")


def count_step(event, arguments):
    if event not in STEPS or not str(arguments[0]).startswith(tuple(PLAN["folders"])):
        return
    with Path(PLAN["counter"]).open("ab", buffering=0) as counter:  # All processes share it.
        counter.write(b".")
        if counter.tell() != PLAN["step"]:
            return
    if PLAN["fault"] == "full disk":  # From now on, the system lets no file of the job grow.
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        PLAN["folders"] = []
    elif IS_DRIVER:
        os.kill(os.getpid(), signal.SIGKILL)
    else:  # A little later, so that it may be computing, sending or idle.
        threading.Timer(PLAN["delay"], os.kill, (os.getpid(), signal.SIGKILL)).start()


if PLAN["in_driver"] == IS_DRIVER:
    sys.addaudithook(count_step)
