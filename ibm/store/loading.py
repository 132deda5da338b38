"""Find a model, wherever the user has it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from analytics.io.errors import InputError, located, shown, unknown
from analytics.io.text import decode, read_bytes
from ibm.model import Model, Resolved
from ibm.model.files import example_files, parse_model

if TYPE_CHECKING:
    import xarray

ModelSource: TypeAlias = "Model | Resolved | str | os.PathLike[str] | xarray.Dataset"


def load(source: ModelSource, set: Mapping[str, Any] | None = None) -> Model:
    """The model in a model file, a shipped example, a result file or a result, with the changes in `set`."""
    model = find_model(source)
    return Model.from_resolved(model.set(set) if set else model)


def find_model(source: ModelSource) -> Resolved:
    if isinstance(source, Model):
        return source.resolved
    if isinstance(source, Resolved):
        return source
    if isinstance(source, str | os.PathLike):
        if not os.path.exists(source) or (os.path.isdir(source) and str(source) in example_files()):
            if str(source) not in example_files():
                raise InputError(
                    f"{source}: there is no such file, and it is an {unknown('example', source, example_files())}"
                )
            source = example_files()[str(source)]
        if not _is_hdf5(Path(source)):
            text = decode(read_bytes(Path(source)), Path(source))
            with located(source):
                return parse_model(text, Path(source).parent)
    elif not hasattr(source, "data_vars"):
        raise InputError(f"expected a Model, a file's path, an example's name or a result, not {shown(source)}")
    from ibm.store.reading import reading

    with reading(source) as result:
        return result.model


def _is_hdf5(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
