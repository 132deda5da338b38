"""Exact individual-based simulation of species in many patches. Start from `load`, `simulate` and `validate`."""

from analytics.lazy import lazy
from ibm.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy(
    __name__,
    {
        "Model": "ibm.model",
        "load": "ibm.loading",
        "example": "ibm.model.files",
        "examples": "ibm.model.files",
        "simulate": "ibm.simulation",
        "estimate": "ibm.simulation",
        "open_result": "ibm.store.reading",
        "info": "ibm.analysis.info",
        "validate": "ibm.analysis.validation",
        "compare": "ibm.comparison",
        "survival": "ibm.analysis.persistence",
        "spatial_correlation": "ibm.analysis.spatial",
        "export": "ibm.analysis.export",
        "plot": "ibm.plots.results",
        "plot_phase_portrait": "ibm.plots.theory",
        "plot_accuracy": "ibm.plots.theory",
        "plot_scan": "ibm.plots.theory",
        "plot_fit": "ibm.plots.theory",
        "InputError": "analytics.errors",
        "Incomplete": "ibm.errors",
        "Interrupted": "ibm.errors",
    },
)
