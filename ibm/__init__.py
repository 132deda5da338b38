"""The individual-based simulator. `spacerace` has these names together with those of `analytics`."""

from typing import TYPE_CHECKING

__version__ = "0.7.0"

if TYPE_CHECKING:
    from analytics.io.errors import InputError as InputError
    from ibm.model import Model as Model
    from ibm.model.files import example as example
    from ibm.model.files import examples as examples
    from ibm.plots.landscape_theory import plot_extinction as plot_extinction
    from ibm.plots.landscape_theory import plot_invasion as plot_invasion
    from ibm.plots.landscape_theory import plot_modes as plot_modes
    from ibm.plots.landscape_theory import plot_prediction as plot_prediction
    from ibm.plots.portraits import plot_phase_portrait as plot_phase_portrait
    from ibm.plots.results import plot as plot
    from ibm.plots.scans import plot_scan as plot_scan
    from ibm.plots.spectra import plot_spectrum as plot_spectrum
    from ibm.plots.theory import plot_accuracy as plot_accuracy
    from ibm.plots.theory import plot_fit as plot_fit
    from ibm.questions.persistence import survival as survival
    from ibm.questions.presence import occupancy as occupancy
    from ibm.questions.spatial import spatial_correlation as spatial_correlation
    from ibm.questions.spatial import synchrony as synchrony
    from ibm.questions.spectra import power_spectrum as power_spectrum
    from ibm.reports.comparison import compare as compare
    from ibm.reports.export import export as export
    from ibm.reports.info import info as info
    from ibm.reports.validation import validate as validate
    from ibm.runs.errors import Incomplete as Incomplete
    from ibm.runs.errors import Interrupted as Interrupted
    from ibm.runs.pilot import estimate as estimate
    from ibm.runs.simulation import simulate as simulate
    from ibm.store.loading import load as load
    from ibm.store.reading import open_result as open_result
else:
    from analytics.lazy import lazy

    __getattr__, __dir__, __all__ = lazy(__name__, __file__)
