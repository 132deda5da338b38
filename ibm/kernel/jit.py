"""The one place for numba's options."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

int64: Any = np.int64  # In compiled code this is just `int`, but unlike that it also makes an unsigned number signed.

# Flags to pass between compiled functions. For Python's own True and False, numba would compile the function twice.
YES: Any = np.True_
NO: Any = np.False_

# Python allocates every array, so compiled code can go without reference counts, which are atomic and slow.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Part(JITCodeLibrary):
    """The code of a function that is only ever linked into an entry point, and optimised there.

    Left to itself, numba optimises every function with all that it calls, and makes machine code of that, in vain.
    """

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    small = True

    def add_ir_module(self, module: Any) -> None:
        """Most loops are over a few species, and gain nothing from being unrolled. That would triple the code."""
        for function in module.functions:
            if self.small and not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("optsize")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def _as_part(*, small: bool) -> dict[str, Any]:
    """These are numba's inner workings. A version that was not tried goes without, which only takes longer."""

    class PartCompiler(Compiler):
        def __init__(self, typing_context: Any, target_context: Any, library: Any, *arguments: Any) -> None:
            part = _Part(target_context.codegen(), "part")
            part.small = small
            super().__init__(typing_context, target_context, part, *arguments)

    return _INTERNAL | ({"pipeline_class": PartCompiler} if numba.version_info.short <= (0, 68) else {})


_SMALL, _FAST = _as_part(small=True), _as_part(small=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into each of its callers."""
    return njit(forceinline=True, **_FAST)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for a large function with one caller. It is never compiled alone, which saves time."""
    return njit(inline="always", **_FAST)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return njit(forceinline=False, **_SMALL)(function)  # Unless told, numba takes that option from the first caller.


def tuned(function: Callable[..., Any]) -> Any:
    """Like `compiled`, for a hot loop or a long one, whose speed counts for more than the compiler's time."""
    return njit(forceinline=False, **_FAST)(function)


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or that has no room on disk, costs a compilation and never stops a run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):  # The index may be damaged and read-only.
            super().save_overload(signature, data)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk where that is possible.

    numba notices changes to the function's own file only. A digest of the whole kernel in the name, which the cache
    files take theirs from, covers the functions that it calls.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
    dispatcher: Any = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable.
        dispatcher._cache = _ForgivingCache(function)  # Where cache=True puts numba's own.
    return dispatcher
