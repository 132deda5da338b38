"""Ways to shorten numba's compilation. They lean on its inner workings, so an untried version goes without."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEWEST_TRIED = (0, 68)

# For what the kernel does not use, such as closures and expressions of whole arrays.
NEEDLESS_PASSES = {"WithLifting", "InlineClosureLikes", "NopythonRewrites", "LiteralUnroll", "InlineOverloads"}


def _mark(module: Any, *attributes: str) -> None:
    for function in module.functions:
        if not function.is_declaration and "alwaysinline" not in function.attributes:
            for attribute in attributes:
                function.attributes.add(attribute)


class Part(JITCodeLibrary):
    """The code of a function that is only ever linked into an entry point, and optimised there.

    Left to itself, numba optimises every function with all that it calls, and makes machine code of that, in vain.
    """

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class SmallPart(Part):
    """Most loops are over a few species, and gain nothing from being unrolled. That would triple the code."""

    def add_ir_module(self, module: Any) -> None:
        _mark(module, "optsize")
        super().add_ir_module(module)


class Entry(JITCodeLibrary):
    """An entry point's wrapper unpacks a hundred arrays, once a call. It is long, and not worth optimising."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            _mark(module, "noinline", "optnone")
        super().add_ir_module(module)


@contextmanager
def _remembering_calls() -> Iterator[None]:
    """numba tries every meaning of `+` or `[]` anew at each use, several times over. Have it do so once for each type.

    Its lock keeps any other compilation out meanwhile.
    """
    functions: Any = numba.types.BaseFunction
    resolve = functions.get_call_type

    @cache
    def remembered(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
        return resolve(function, context, arguments, {})

    def get_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, arguments, keywords)
        return remembered(function, context, tuple(arguments))

    functions.get_call_type = get_call_type
    try:
        yield
    finally:
        functions.get_call_type = resolve


def compiled_as(kind: Callable[[Any, str], JITCodeLibrary]) -> dict[str, Any]:
    """The options for `njit` that put a function's code into this kind of library."""

    class QuickCompiler(Compiler):
        def __init__(self, typing_context: Any, target_context: Any, library: Any, *arguments: Any) -> None:
            super().__init__(typing_context, target_context, kind(target_context.codegen(), "kernel"), *arguments)

        def compile_extra(self, function: Any) -> Any:
            with _remembering_calls() if kind is Entry else nullcontext():
                return super().compile_extra(function)

        def define_pipelines(self) -> list[Any]:
            (pipeline,) = super().define_pipelines()
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in NEEDLESS_PASSES]
            pipeline.finalize()
            return [pipeline]

    return {"pipeline_class": QuickCompiler} if numba.version_info.short <= NEWEST_TRIED else {}
