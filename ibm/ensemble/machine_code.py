"""Machine code that fills one fresh row: the very operations of the interpreter, in a straight line.

It is made from the program's instructions, never from a user's text. Numbers are read from the registers, so the points
of a sweep share it. It takes some milliseconds to make, and the kernel asks for it only once that will pay.
"""

from functools import lru_cache
from typing import Any

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from ibm.kernel.intrinsics import LANES
from ibm.kernel.plan import Plan
from ibm.kernel.process import MAX_RATE, OPERATIONS

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(32)
ZERO = DOUBLE(0.0)
ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
CALLS = {"^": "llvm.pow", "exp": "llvm.exp", "log": "llvm.log", "sqrt": "llvm.sqrt", "abs": "llvm.fabs"}
KNOWN = {*ARITHMETIC, *CALLS, "min", "max", "when"}


class RowCode:
    """The code lasts as long as this does."""

    def __init__(self, text: str) -> None:
        with global_compiler_lock:
            target = binding.Target.from_triple(binding.get_process_triple())
            cpu, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
            machine = target.create_target_machine(cpu, features, opt=1, jit=True)
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
            self.address: int = self._engine.get_function_address("fill_row")


_compiled = lru_cache(maxsize=16)(RowCode)


def row_code(plan: Plan, registers: NDArray) -> RowCode | None:
    """None if the rates change with time, or have a function that is left to the interpreter."""
    if plan.program.drivers or any(OPERATIONS[operation] not in KNOWN for operation in plan.program.code[:, 0]):
        return None
    return _compiled(_Writer(plan, registers).text())


class _Writer:
    """A value that cannot be negative needs fewer checks."""

    def __init__(self, plan: Plan, registers: NDArray) -> None:
        self.program, self.columns, self.module = plan.program, plan.start.fixed.shape[1], ir.Module()
        function = ir.Function(self.module, ir.FunctionType(INTEGER, [DOUBLE.as_pointer()] * 3), "fill_row")
        self.patch, self.registers, self.row = function.args
        self.builder: Any = ir.IRBuilder(function.append_basic_block())
        self.values: dict[int, Any] = {}
        self.numbers = set(range(self.columns, len(registers) // 2)).difference(self.program.code[:, 1].tolist())
        self.numbers -= set(self.program.chances["distance"].tolist())
        self.positive = {*range(plan.change.shape[1]), *(index for index in self.numbers if registers[index] >= 0)}
        self.sound = ir.IntType(1)(1)

    def text(self) -> str:
        builder, before, within = self.builder, None, None
        for operation, result, left, right in self.program.code.tolist():
            self._instruction(OPERATIONS[operation], result, left, right)
        for channel, (result, per) in enumerate(zip(self.program.result.tolist(), self.program.per.tolist())):
            rate = self._rate(result, per)
            within = builder.fadd(within, rate) if channel % LANES else rate
            total = within if before is None else builder.fadd(before, within)
            builder.store(total, builder.gep(self.row, [INTEGER(channel + 1)]))
            before = total if (channel + 1) % LANES == 0 else before
        builder.store(total, self.row)
        self._require(builder.fcmp_ordered(">=", total, ZERO))
        self._require(builder.fcmp_ordered("<=", total, DOUBLE(MAX_RATE)))
        builder.ret(builder.zext(self.sound, INTEGER))
        return str(self.module)

    def _require(self, condition: Any) -> None:
        self.sound = self.builder.and_(self.sound, condition)

    def _value(self, register: int) -> Any:
        if register not in self.values:
            array = self.patch if register < self.columns else self.registers
            self.values[register] = self.builder.load(self.builder.gep(array, [INTEGER(register)]))
        return self.values[register]

    def _call(self, name: str, *operands: Any) -> Any:
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
        return self.builder.call(self.module.declare_intrinsic(name, [DOUBLE], kind), operands)

    def _instruction(self, operation: str, result: int, left: int, right: int) -> None:
        builder, a, b = self.builder, self._value(left), self._value(right)
        if operation in ARITHMETIC:
            value = getattr(builder, ARITHMETIC[operation])(a, b)
        elif operation in CALLS:
            value = self._call(CALLS[operation], *((a, b) if operation == "^" else (a,)))
        elif operation == "when":
            value = builder.select(builder.fcmp_ordered("<=", a, ZERO), ZERO, b)
        else:
            self._require(builder.fcmp_ordered("ord", a, b))
            value = builder.select(builder.fcmp_ordered("<=" if operation == "min" else ">=", a, b), a, b)
        both = {left, right} <= self.positive
        if operation == "-" or (operation == "+" and not both):  # It must be no residue of rounding.
            least = builder.fmul(DOUBLE(1e-9), self._call("llvm.fabs", a))
            clear = builder.fcmp_unordered(">=", self._call("llvm.fabs", value), least)
            self._require(builder.or_(clear, builder.fcmp_ordered("==", value, ZERO)))
        keeps_sign = {"^": left in self.positive, "when": right in self.positive, "-": False, "log": False}
        if operation in ("exp", "sqrt", "abs") or keeps_sign.get(operation, both):
            self.positive.add(result)
        self.values[result] = value

    def _rate(self, result: int, per: int) -> Any:
        builder, rate = self.builder, self._value(result)
        if per >= 0:
            rate = builder.fmul(rate, self._value(per))
            if result not in self.numbers:
                rate = builder.select(builder.fcmp_ordered(">", self._value(per), ZERO), rate, ZERO)
        if result not in self.positive:
            self._require(builder.fcmp_ordered(">=", rate, ZERO))
        return rate
