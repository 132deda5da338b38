"""The model argument of a public call: a model, a shipped example's name, a file's path or a result."""

import os
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeAlias

from analytics.process.rates import Model

if TYPE_CHECKING:
    import xarray

ModelSource: TypeAlias = "Model | str | os.PathLike[str] | xarray.Dataset"


def as_model(source: Any) -> Model:
    """Model files are read above this package, so the loader is looked up by its public name when it is needed."""
    return source if hasattr(source, "rates") else resolve_name("spacerace:load")(source)
