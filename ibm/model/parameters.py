"""The [parameters] section."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from analytics.io.errors import InputError
from ibm.model import checks

Parameter: TypeAlias = float | tuple[float, ...]
"""The same in every patch, or one value for each."""


def resolve_parameters(section: Mapping[str, Any], species: Collection[str]) -> dict[str, Parameter]:
    parameters: dict[str, Parameter] = {}
    for name, value in section.items():
        key = f"parameters.{name}"
        if not name.isidentifier():
            raise InputError(f"{key}: a parameter's name is letters, digits and _, and does not start with a digit")
        if name in species:
            raise InputError(f"{key}: is also the name of a species")
        if checks.is_list(value):
            entries = checks.listing(value, key)
            parameters[name] = tuple(checks.number(entry, f"{key}[{patch}]") for patch, entry in enumerate(entries))
        else:
            parameters[name] = checks.number(value, key)
    return parameters


def uniform(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The parameters that start the same in every patch."""
    return {name: float(value) for name, value in parameters.items() if not isinstance(value, tuple)}
