"""From a file or from dicts to a checked, resolved Model."""

from ibm.model.model import Model

__all__ = ["Model"]
