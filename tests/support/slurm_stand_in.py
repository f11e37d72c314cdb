"""`srun` and `scontrol show hostnames`, for a job whose nodes are all this machine. Other options fail."""

import argparse
import os
import signal
import sys
from contextlib import suppress

import psutil


def scontrol(words):
    assert words[:2] == ["show", "hostnames"]
    print(*words[2].split(","), sep="\n")


def srun(words):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for option in ("--nodes", "--ntasks", "--ntasks-per-node"):
        parser.add_argument(option, choices=["1"])
    parser.add_argument("--nodelist", choices=os.environ["SLURM_JOB_NODELIST"].split(","))
    parser.add_argument("--export", choices=["ALL"])
    parser.add_argument("--overlap", action="store_true")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    task = psutil.Popen(parser.parse_args(words).command, start_new_session=True)

    def end_the_step(*_):
        for process in (task, *task.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    signal.signal(signal.SIGTERM, end_the_step)
    sys.exit(task.wait())


if __name__ == "__main__":
    {"srun": srun, "scontrol": scontrol}[sys.argv[1]](sys.argv[2:])
