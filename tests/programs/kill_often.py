"""kill_often.py KILLS ARGUMENT...: starts `streamci run` and kills it at a random moment, again and again.

Each run is a fork of this process, so that the kills land in its work and not in its imports. It saves as often
as it can, so that they land in saves too. Prints the samples saved after each kill.
"""

import os
import random
import signal
import sys
import time

import filelock  # noqa: F401

from streamci.cli.main import main
from streamci.cli.studies import load_job
from streamci.run import monitor, session
from streamci.workers import cluster, dispatch, program, variants  # noqa: F401

session._SAVE_SECONDS = session.TICK_SECONDS = 0
dispatch.TICK_SECONDS = 0.001
# Working out what another rule would cost takes long enough to put off the next save until after the kill.
monitor.Monitor._suggest_auto = lambda *_: None
kills, arguments = int(sys.argv[1]), sys.argv[2:]
state = arguments[arguments.index("--state") + 1]
rng = random.Random(0)


def saved():
    return load_job(state).state.count if os.path.exists(state) else 0


for kill in range(kills):
    before = saved()
    if not (pid := os.fork()):
        sys.argv = ["streamci", "run", *arguments]
        main()
    # On a busy machine a random moment mostly comes before any work, so some kills wait for it.
    deadline, awaits_work = time.monotonic() + 60, kill % 5 == 0
    while awaits_work and saved() == before and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(rng.uniform(0, 0.05 if awaits_work else 0.4))
    os.kill(pid, signal.SIGKILL)
    if (status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])) != -signal.SIGKILL:
        sys.exit(f"the run ended by itself, with status {status}")
    print(saved(), flush=True)
