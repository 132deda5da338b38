"""How the records of release 0.6.0 were made: this file, run with commit 1afa61d first on PYTHONPATH.

They are the evidence of what users have. Never make them again with later code.
"""

import contextlib
import json
import tempfile
from pathlib import Path

import survey

import ibm

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "fixtures"

CHANGING = {  # Seasons, series, reactions and every kind of event.
    "parameters": {
        "z": 0,
        "season": "1 + 0.5 * sin(2 * pi * time)",
        "rain": {"times": ["2020-01-01", "2020-01-02"], "values": [0.2, 1], "between": "linear", "period": 2},
    },
    "species": {
        "prey": {"initial": {"poisson": 6}, "birth": "season * exp(z)", "death": "0.1 * prey", "immigration": "rain"},
        "predator": {"initial": {"replicates": [[1, 2, 3], [3, 0, 1]]}, "death": 1, "emigration": 2},
    },
    "reactions": [{"name": "kill", "rate": "0.2 * prey * predator", "change": {"prey": -1, "predator": 1}}],
    "events": [
        {"every": 1, "until": 2, "set": {"z": {"mean": 0, "sd": 0.3, "correlation": 0.6, "memory": 0.5}}},
        {"rate": 0.5, "independent": True, "remove": {"prey": 0.7}},
    ],
    "space": {"topology": "ring", "patches": 3},
    "run": {"times": [0, 1, 3], "replicates": 3, "seed": 7, "environment_seed": 2, "count_events": True},
}
MOVING = {  # Each species' own links, the fates of emigrants, degrees, and a sweep over rows.
    "parameters": {"area": [1, 2, 4], "k": 1, "reach": 100},
    "species": {
        "newt": {
            "initial": 9,
            "emigration": "k",
            "settlement": "1 / (1 + newt / area)",
            "transit_survival": "exp(-distance / 2000)",
        },
        "heron": {"initial": 4, "emigration": 1, "space": {"topology": "line", "boundary": "absorbing"}},
    },
    "space": {
        "names": ["North", "Mill", "Åby"],
        "coordinates": [[20, 60.002], [20.001, 60.001], [20, 60]],
        "degrees": True,
        "cutoff": 300,
        "kernel": "area * exp(-distance / reach)",
    },
    "sweep": {"rows": {"k": [0.5, 2], "reach": [50, 200]}},
    "run": {"duration": 2, "samples": 3, "replicates": 2, "seed": 5},
}

if __name__ == "__main__":
    assert ibm.__version__ == "0.6.0"
    models = {"changing": ibm.Model(**CHANGING), "moving": ibm.Model(**MOVING)}
    for name, model in models.items():
        ibm.simulate(model, FIXTURES / f"format_2_{name}.h5")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        records = {"names": survey.names(), "flags": survey.flags(), "reports": survey.reports_of_0_6()}
    records["documents"] = {name: model.document for name, model in models.items()}
    for name, record in records.items():
        entries = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        (HERE / "0.6.0" / f"{name}.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
