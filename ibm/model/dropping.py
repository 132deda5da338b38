"""Leave out the patches that lack a value, as `missing = "drop"` asks."""

import logging
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError
from analytics.io.frames import unwrapped
from analytics.io.words import counted, listed
from ibm.model import checks
from ibm.model.landscape import Landscape
from ibm.model.space import edge_list


def drop_patches(
    read: list[NDArray], space: dict[str, Any], parameters: dict[str, Any], species: dict[str, dict[str, Any]]
) -> None:
    """Take the patches that have a NaN in any of the values read out of every list and link in the three sections."""
    gaps = [np.isnan(values).all(axis=1) if values.ndim == 2 else np.isnan(values) for values in read]
    if not any(missing.any() for missing in gaps):
        return
    size = len(gaps[0])
    names = space.get("names") or list(map(str, range(size)))
    if any(len(entries) != size for entries in [names, *gaps]):
        raise InputError("space: the number of patches is in doubt, as its tables differ in length")
    kept = ~np.logical_or.reduce(gaps)
    if not kept.any():
        raise InputError('space: missing = "drop" leaves no patch, as each of them lacks some value')
    dropped = list(compress(names, ~kept))
    logging.getLogger("spacerace").warning(
        "space: left out for missing values: %s (%s)", counted(len(dropped), "patch", "patches"), listed(dropped)
    )

    def subset(values: Any) -> Any:
        by_patch = checks.is_list(values) and len(values) == size
        return list(compress(unwrapped(values), kept)) if by_patch else values

    for name, value in parameters.items():
        parameters[name] = subset(value)
    for entry in species.values():
        if "initial" in entry:
            entry["initial"] = subset(entry["initial"])
    if "coordinates" in space:
        space["coordinates"] = subset(space["coordinates"])
    for key in space.keys() & {"matrix", "distances"}:
        space[key] = [subset(row) for row in subset(space[key])]
    if "edges" in space:
        index = Landscape("graph", size, names=names).index
        links = [(index(a, "space.edges"), index(b, "space.edges"), w) for a, b, w in edge_list(space["edges"])]
        space["edges"] = [[names[a], names[b], weight] for a, b, weight in links if kept[a] and kept[b]]
    if space.get("patches") == size:
        space["patches"] = int(kept.sum())
    space["names"] = subset(names)
