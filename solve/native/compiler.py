# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, allow-subclassing-any
"""The program that compiles kernels: compiler PROCESSOR MODULE=FILE ...

It is the only place that imports Numba. Every kernel becomes a C function of one pointer, to its
arguments as 8-byte words.
"""

import hashlib
import importlib
import inspect
import operator
import sys
from pathlib import Path

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_jitable,
    register_model,
)

from . import vectors
from .kernels import element_type, kernel, parameters, symbol

_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_DOUBLE, _WORD, _INT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_PACKED = ir.VectorType(_DOUBLE, vectors.LANES)
_ZEROS = ir.Constant(_PACKED, None)


class _Vector(types.Type):
    pass


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, _PACKED)


_VECTOR, _FLOATS = _Vector("vector"), types.CPointer(types.float64)


def _implements(function, signature):
    """Make calls of a function in kernels emit the instructions of the decorated one."""

    def register(emit):
        @infer_global(function)
        class Typing(ConcreteTemplate):
            cases = (signature,)

        @lower_builtin(function, *signature.args)
        def generate(context, builder, _, values):
            result = emit(builder, *values)
            return context.get_dummy_value() if result is None else result

        return emit

    return register


def _call(builder, name, result, *values):
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, fastmath=("reassoc", "nnan") * ("reduce" in name))


def _address(builder, array, start):
    return builder.bitcast(builder.gep(array, [start]), _PACKED.as_pointer())


def _repeated(builder, value):
    empty = ir.Constant(ir.VectorType(value.type, vectors.LANES), None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, vectors.LANES)(None))


_implements(vectors.splat, _VECTOR(types.float64))(_repeated)


@_implements(vectors.load, _VECTOR(_FLOATS, types.int64))
def _load(builder, array, start):
    return builder.load(_address(builder, array, start), align=8)


@_implements(vectors.store, types.none(_FLOATS, types.int64, _VECTOR))
def _store(builder, array, start, vector):
    builder.store(vector, _address(builder, array, start), align=8)


@_implements(vectors.window, _VECTOR(_VECTOR, types.int64, types.int64))
def _window(builder, vector, begin, end):
    lanes = ir.VectorType(_WORD, vectors.LANES)(list(range(vectors.LANES)))
    after = builder.icmp_signed(">=", lanes, _repeated(builder, begin))
    before = builder.icmp_signed("<", lanes, _repeated(builder, end))
    return builder.select(builder.and_(after, before), vector, _ZEROS)


@_implements(vectors.larger, _VECTOR(_VECTOR, _VECTOR))
def _larger(builder, sizes, vector):
    magnitudes = _call(builder, "fabs.v8f64", _PACKED, vector)
    return builder.select(builder.fcmp_ordered(">", magnitudes, sizes), magnitudes, sizes)


@_implements(vectors.lane_max, types.float64(_VECTOR))
def _lane_max(builder, vector):
    return _call(builder, "vector.reduce.fmax.v8f64", _DOUBLE, vector)


@_implements(vectors.lane_sum, types.float64(_VECTOR))
def _lane_sum(builder, vector):
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _PACKED])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.fadd.v8f64")
    return builder.call(function, [_DOUBLE(-0.0), vector], fastmath=("reassoc",))


@_implements(vectors.prefetch, types.none(_FLOATS, types.int64))
@_implements(vectors.prefetch, types.none(types.CPointer(types.int32), types.int64))
def _prefetch(builder, array, start):
    address = builder.bitcast(builder.gep(array, [start]), _DOUBLE.as_pointer())
    _call(builder, "prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))


for _operator, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _implements(_operator, _VECTOR(_VECTOR, _VECTOR))(
        lambda builder, *pair, name=_name: getattr(builder, name)(*pair, flags=("contract",))
    )


@intrinsic
def _advanced(context, array, start):
    return array(array, types.int64), lambda _, builder, __, pair: builder.gep(pair[0], pair[1:])


@overload(operator.getitem, jit_options=_OPTIONS)
def _sliced(array, part):
    if isinstance(array, types.CPointer) and isinstance(part, types.SliceType):
        return lambda array, part: _advanced(array, part.start)


def _numba_type(hint):
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types([_numba_type(field) for field in parameters(hint)], hint)
    scalars = {int: types.int64, float: types.float64, bool: types.int64}
    return scalars.get(hint) or types.CPointer(numba.from_dtype(element_type(hint)))


def _entry(function):
    """The LLVM module of a kernel's C function, and that function's name."""
    arguments = types.Tuple([_numba_type(hint) for hint in parameters(function)])

    @intrinsic
    def unpacked(context, words):
        def generate(context, builder, _, values):
            layout = context.get_value_type(arguments)
            return builder.load(builder.bitcast(values[0], layout.as_pointer()), align=1)

        return arguments(words), generate

    def with_result(words):
        return function(*unpacked(words))

    def without_result(words):
        function(*unpacked(words))
        return 0.0

    returns = function.__annotations__["return"] not in (None, "None")
    wrapper = with_result if returns else without_result
    wrapper.__qualname__ = function.__name__  # for profilers
    entry = numba.cfunc(types.float64(types.voidptr), **_OPTIONS)(wrapper)
    code = binding.parse_assembly(entry.inspect_llvm())
    code.get_function(entry.native_name).name = symbol(function)
    return code


def _object_code(name, processor):
    members = list(vars(importlib.import_module(name)).values())
    kernels = [member.function for member in members if isinstance(member, kernel)]
    kernels = [function for function in kernels if function.__module__ == name]
    for function in (*kernels, *filter(inspect.isfunction, members)):
        if function.__module__ == name:
            register_jitable(**_OPTIONS)(function)
    code, *others = map(_entry, kernels)
    for other in others:
        code.link_in(other)
    # With all else private, the optimiser sees that nothing raises, and drops the calls of Python.
    for item in (*code.functions, *code.global_variables):
        if not item.is_declaration and item.name not in map(symbol, kernels):
            item.linkage = "internal"
    target = binding.Target.from_default_triple()
    machine = target.create_target_machine(cpu=processor, opt=3, jit=True)
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = False  # most loops here are short
    tuning.loop_vectorization = vectors.load not in members  # it would only slow explicit vectors
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(code, passes)
    if found := [f.name for f in code.functions if f.name.startswith(("numba_", "NRT_", "Py"))]:
        raise TypeError(f"A kernel of {name} can raise or allocate: it calls {found}.")
    return machine.emit_object(code)


if __name__ == "__main__":
    for _request in sys.argv[2:]:
        _module, _, _file = _request.partition("=")
        _code = _object_code(_module, sys.argv[1])
        Path(_file).write_bytes(hashlib.sha256(_code).digest() + _code)
