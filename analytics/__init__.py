"""The theory, and the analysis of field data. It never imports the simulator, so it can judge it."""

from analytics.lazy import lazy

__getattr__, __dir__, __all__ = lazy(
    __name__,
    {
        "theory": "analytics.answers",
        "accuracy_map": "analytics.accuracy",
        "master_equation": "analytics.transient",
        "stability": "analytics.equilibria",
        "stability_scan": "analytics.equilibria",
        "trajectory": "analytics.orbits",
        "isoclines": "analytics.orbits",
        "zero_lines": "analytics.orbits",
        "criteria": "analytics.space_race",
        "response_pairs": "analytics.space_race",
        "fit": "analytics.fitting",
        "observe": "analytics.census",
        "InputError": "analytics.errors",
        "Unavailable": "analytics.errors",
    },
)
