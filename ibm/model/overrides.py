"""Change keys of a model's document, as `--set` and sweeps do."""

from collections.abc import Mapping
from typing import Any

from analytics.io.errors import InputError, unknown
from ibm.model.space import GRAPH_KEYS

SECTIONS = ("parameters", "species", "space", "run", "events", "sweep")


def path_of(key: str, document: Mapping[str, Any]) -> list[str]:
    """The way to a key. A bare name is a parameter, and must exist, so that a misspelling cannot pass."""
    path = key.split(".")
    if len(path) == 1 and (key in document["parameters"] or key not in SECTIONS):
        path.insert(0, "parameters")
    path[0] = path[0].lower()
    if path[0] not in SECTIONS:
        raise InputError(f"{key}: {unknown('section', path[0], SECTIONS)}")
    if len(path) > 1:
        if path[0] == "sweep":
            return ["sweep", key.split(".", 1)[1]]
        if path[0] not in ("parameters", "species"):
            path[1] = path[1].lower()
        elif path[1] not in document[path[0]] and not (path[0] == "species" and len(path) == 2):
            raise InputError(unknown("species" if path[0] == "species" else "parameter", path[1], document[path[0]]))
    return path


def override(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the document with the changes. A key that is set is no longer swept, and None removes a key."""
    result = dict(document)
    paths = [(path_of(key, document), value) for key, value in changes.items()]
    for path, value in paths:  # All removals come first, so that the order of the changes does not matter.
        if stale := _outdated(path, value):
            result[path[0]] = {key: kept for key, kept in result[path[0]].items() if key not in stale}
        result["sweep"] = {key: kept for key, kept in result["sweep"].items() if path_of(key, document) != path}
    for path, value in paths:
        table = result
        for depth, step in enumerate(path[:-1]):
            inner = table.get(step, {})
            if not isinstance(inner, Mapping):
                raise InputError(f"{'.'.join(path)}: {'.'.join(path[: depth + 1])} is not a table; set it whole")
            table[step] = dict(inner)
            table = table[step]
        table[path[-1]] = value
        if value is None:
            del table[path[-1]]
    return result


def _outdated(path: list[str], value: Any) -> tuple[str, ...]:
    """The neighbouring keys that would contradict this change."""
    match path:
        case ["run", "samples"]:
            return ("times",)
        case ["run", "times"]:
            return ("samples",)
        case ["space", "patches"]:
            return ("shape",)
        case ["space", "shape"]:
            return ("patches",)
        case ["space", "topology"]:
            topology = str(value).lower()
            if topology == "graph":
                return ("shape",)
            return GRAPH_KEYS if topology in ("grid", "torus") else (*GRAPH_KEYS, "shape")
    return ()
