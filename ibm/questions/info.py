"""What `spacerace info` reports."""

from collections import Counter

from analytics.io.report import Report
from analytics.io.words import counted, in_bytes
from ibm.questions.persistence import extinctions
from ibm.store.reading import Source, reading


def info(result: Source) -> Report:
    """Describe a result: its model, size, state of completion and provenance."""
    with reading(result) as opened:
        model, attributes = opened.model, opened.data.attrs
        tally: Counter[str] = Counter()
        for point in opened.points:
            tally.update(opened.tally(point) | {"extinct": extinctions(opened, point)["extinct"]})
        versions = {key.removesuffix("_version"): attributes[key] for key in attributes if key.endswith("_version")}
        data = {
            "format_version": versions.pop("format"),
            "finished": opened.finished,
            "bytes": opened.path.stat().st_size if opened.path else None,
            "species": model.rates.species,
            "topology": model.landscape.topology,
            "patches": model.landscape.patches,
            "duration": model.run.end,
            "samples": len(opened.times),
            "replicates": opened.replicates,
            "recorded_replicates": opened.recorded,
            "points": len(opened.points),
            "sweep": model.sweep,
            "events": tally.pop("events"),
            "status": dict(tally),
            "seed": model.run.seed,
            "method": model.run.method,
            "max_population": model.max_population,
            "versions": versions,
            "model": attributes["model"],
        }
    values = {name: "by patch" if isinstance(value, list) else value for name, value in model.parameters.items()}
    facts = {
        "species": ", ".join(model.species),
        "parameters": ", ".join(f"{name} = {value}" for name, value in values.items() if name not in model.sweep),
        "space": f"{counted(data['patches'], 'patch', 'patches')}, {data['topology']}",
        "time": f"{counted(data['samples'], 'sample')} over {data['duration']:g}",
        "timed events": f"{len(model.events):,}" * bool(model.events),
        "sweep": "; ".join(f"{key} = {entries}"[:200] for key, entries in model.sweep.items()),
        "points": f"{data['points']:,}" * bool(model.sweep),
        "replicates": ", ".join(f"{count:,} {name}" for name, count in tally.items() if count),
        "patch counts": f"kept for {counted(opened.recorded, 'replicate')}",
        "events": f"{data['events']:,}",
        "seed": str(data["seed"]),
        "made with": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    size = f", {in_bytes(data['bytes'])}" if opened.path else ""
    state = "a finished" if opened.finished else "an unfinished"
    title = f"{opened.name}: {state} result, format {data['format_version']}{size}"
    return Report(data, [title, *(f"  {name:<14}{text}" for name, text in facts.items() if text)])
