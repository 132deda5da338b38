"""How the records of release 0.1.0 were made: this file, run with commit 9eee514 first on PYTHONPATH.

They are the evidence of what users have. Never make them again with later code.
"""

import contextlib
import json
import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

import survey

import ibm
from ibm.ensemble import schedule, worker
from ibm.store import on_disk

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "fixtures"

NAMED_GRAPH = {
    "parameters": {"k": [1, 2, 0.5, 1], "d": 0.2},
    "species": {
        "newt": {"initial": {"total": 40, "patch": "Mill"}, "birth": 1, "death": "newt / 15", "emigration": "k"},
        "larva": {"initial": {"poisson": 2}, "immigration": 0.5, "becomes": {"newt": "d"}, "emigration": 0.1},
        "heron": {"initial": [1, 0, 0, 2], "death": "d"},
    },
    "space": {"edges": [["Mill", "North", 2], ["North", "Åby"], ["Åby", "South", 0.5]], "directed": True},
    "events": [
        {"at": 1.5, "remove": {"newt": 0.5}, "add": {"heron": 1}, "patches": ["North", 0]},
        {"at": 0.5, "set": {"d": 1}, "counts": {"larva": 3}},
    ],
    "run": {"times": [0, 0.5, 1, 2], "replicates": 3, "first_replicate": 5, "record_patches": 2, "seed": 7},
}
SWEEP = {
    "space.patches": 9,
    "run.duration": 1,
    "run.samples": 3,
    "run.replicates": 3,
    "sweep": {"theta": [0.1, 0.3], "space.topology": ["ring", "torus"]},
}
KILLED = {  # Points 0, 1 and 3 finish. The others are caught under cached rows, boxes and the direct method.
    "parameters": {"k": 5},
    "species": {"x": {"initial": 0, "birth": 1, "death": "0.95 + x / 8000", "emigration": "k * (1 + 1 / x)"}},
    "space": {"topology": "ring", "patches": 10},
    "sweep": {"species.x.initial": [0, 8, 400], "run.method": ["auto", "direct"]},
    "run": {"duration": 20, "samples": 5, "seed": 3},
}


def run_until_killed(path):
    schedule.CHECKPOINT_SECONDS = worker.PAUSE_SECONDS = 1e-4
    start, save, saved = worker.Worker.__init__, on_disk.FileStore.save, set()

    def start_slowly(self, model):
        start(self, model)
        self.fuel = 10_000 if model.run["method"] == "auto" else 200_000

    def save_once_then_die(store, task):
        if task.point not in saved:
            save(store, task)
            saved.add(task.point)
        if saved >= {2, 3, 4, 5}:
            os.kill(os.getpid(), signal.SIGKILL)

    worker.Worker.__init__, on_disk.FileStore.save = start_slowly, save_once_then_die
    ibm.simulate(ibm.Model(**KILLED), path, workers=6)


if __name__ == "__main__":
    worker.load_kernel()
    child = multiprocessing.get_context("fork").Process(target=run_until_killed, args=[FIXTURES / "format_1_killed.h5"])
    child.start()
    child.join()
    models = {
        "sweep": ibm.load("space_race", SWEEP),
        "named_graph": ibm.Model(**NAMED_GRAPH),
        "not_killed": ibm.Model(**KILLED),
    }
    for name, model in models.items():
        ibm.simulate(model, FIXTURES / f"format_1_{name}.h5")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        records = {"names": survey.names(), "flags": survey.flags(), "reports": survey.reports()}
    records["documents"] = {name: model.document for name, model in models.items()}
    for name, record in records.items():
        entries = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        (HERE / "0.1.0" / f"{name}.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
