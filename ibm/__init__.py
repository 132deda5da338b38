"""Exact individual-based simulation of species in many patches. Start from `load`, `simulate` and `validate`."""

from importlib import import_module
from typing import Any

from ibm.version import __version__

# Each name's module is imported on first use, so that a command loads only the libraries that it needs.
_HOMES = {
    "Model": "ibm.model",
    "load": "ibm.loading",
    "example": "ibm.model.files",
    "examples": "ibm.model.files",
    "simulate": "ibm.simulation",
    "estimate": "ibm.simulation",
    "open_result": "ibm.store.reading",
    "info": "ibm.analysis.info",
    "validate": "ibm.analysis.validation",
    "compare": "ibm.analysis.comparison",
    "survival": "ibm.analysis.persistence",
    "spatial_correlation": "ibm.analysis.spatial",
    "export": "ibm.analysis.export",
    "plot": "ibm.plots.results",
    "InputError": "analytics.errors",
    "Incomplete": "ibm.errors",
    "Interrupted": "ibm.errors",
}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ibm' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
