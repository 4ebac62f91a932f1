"""Runs in a process of their own, so that a crash or a hang costs one run and not a worker."""

import os
import pickle
import sys
from multiprocessing import Pipe
from multiprocessing.connection import Connection

import cloudpickle

from sensi.errors import StudyError
from sensi.models.base import OwnModel, RunValues, Simulated
from sensi.models.process import guarded, how_it_ended


def simulate_isolated(model: OwnModel, runs: RunValues, store: str) -> Simulated:
    batch = model.blank(len(runs))
    waiting = list(enumerate(runs))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    while waiting:
        ours, theirs = Pipe()
        command = [sys.executable, "-m", __name__, str(theirs.fileno())]
        with ours, guarded(command, pass_fds=[theirs.fileno()], env=environment) as child:
            theirs.close()
            try:
                ours.send_bytes(cloudpickle.dumps((model, store)))
                ours.recv()
            except (EOFError, OSError):
                raise StudyError(f"a process for the model {how_it_ended(child.wait())} at once.") from None
            while waiting:
                row, run = waiting.pop(0)
                try:
                    ours.send({run: runs[run]})
                    if not ours.poll(model.timeout):
                        batch.failures[run] = f"it timed out after {model.timeout:g} s."
                        break
                    arrays, failures = ours.recv()
                except (EOFError, OSError):
                    batch.failures[run] = f"it crashed: its process {how_it_ended(child.wait())}."
                    break
                for name, [values] in arrays.items():
                    batch.arrays[name][row] = values
                batch.failures.update(failures)
    return batch


def _serve(connection: Connection) -> None:
    model, store = pickle.loads(connection.recv_bytes())
    model.load()  # imports don't count against a run's time limit
    connection.send("ready")
    while True:
        try:
            runs = connection.recv()
        except EOFError:
            return
        connection.send(model.simulate(runs, store))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
