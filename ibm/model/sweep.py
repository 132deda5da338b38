"""The [sweep] section: for each swept key, its values."""

import math
from collections.abc import Mapping
from typing import Any

from analytics.io.errors import InputError, located
from analytics.io.frames import as_series, unwrapped
from analytics.io.report import as_data
from ibm.model import checks
from ibm.model.overrides import path_of
from ibm.model.table_options import TABLE_KEYS, is_table

MAX_POINTS = 100_000
SPACE_KEYS = ("topology", "patches", "shape", "boundary", "directed", "cutoff", "kernel")  # Those that can be swept.
RUN_KEYS = ("method", "max_population")


def resolve_sweep(section: Any, names: Mapping[str, Any]) -> dict[str, list[Any]]:
    """`names` has the model's parameters and species, as in its document."""
    sweep: dict[str, list[Any]] = {}
    for key, values in checks.named(section, "sweep").items():
        if isinstance(values, Mapping):  # TOML reads an unquoted space.topology as a table.
            sweep |= resolve_sweep({f"{key}.{inner}": entry for inner, entry in values.items()}, names)
            continue
        with located("sweep"):
            path = path_of(key, names)
        if len(path) < 2 or path[0] == "sweep" or (path[0] == "run" and path[1] not in RUN_KEYS):
            raise InputError(f"sweep.{key}: cannot be swept, as all points share their samples and their seed")
        if (path[0] == "species" and len(path) == 2) or (path[0] == "space" and path[1] not in SPACE_KEYS):
            raise InputError(f"sweep.{key}: cannot be swept, as all points share their species and their tables")
        sweep[key] = [_plain(entry, f"sweep.{key}") for entry in checks.listing(values, f"sweep.{key}")]
        if path[0] == "species" and path[2] == "space" and _names_a_table(path[3:], sweep[key]):
            raise InputError(f"sweep.{key}: cannot be swept over files; write each point's links out as a list")
        if None in sweep[key]:
            raise checks.wrong(f"sweep.{key}", "a list of finite values", values)
    if (points := math.prod(map(len, sweep.values()))) > MAX_POINTS:
        raise InputError(f"sweep: has {points:,} points; the limit is {MAX_POINTS:,}")
    return sweep


def _names_a_table(inner: list[str], values: list[Any]) -> bool:
    """For the values of a species' space, or of one of its keys."""
    spaces = [{inner[0]: value} if inner else value for value in values]
    entries = (entry for space in spaces if isinstance(space, Mapping) for entry in space.items())
    return any(str(key).lower() in TABLE_KEYS and is_table(value) for key, value in entries)


def _plain(entry: Any, key: str) -> Any:
    if as_series(entry) is not None:
        raise InputError(f"{key}: takes values by patch as plain lists, in the order of `model.landscape.names`")
    return as_data(unwrapped(entry))
