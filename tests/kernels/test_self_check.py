"""Each short cut of the compiler is spoiled in turn, and the self-check must notice."""

import ast
import importlib
import sys
from pathlib import Path

import pytest
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext

from streamfill import _jit
from streamfill._jit import arrays, cache, objects, probe


def instead(name):
    return lambda _, builder, *values, **named: getattr(builder, name)(*values)


def swapped(build, builder, left, right, **named):
    return build(builder, right, left, **named)


def first(build, builder, value, *rest, **named):
    return value


def zero(build, builder, *values, **named):
    return ir.Constant(build(builder, *values, **named).type, None)


def comparing(sign):
    return lambda build, builder, _, *values: build(builder, sign, *values)


def reordered(build, builder, name, values):
    return build(builder, name, values[::-1] if "fmuladd" in name.name else values)


def skipping(function):
    return lambda build, b, name, values: (
        values[0] if function in name.name else build(b, name, values)
    )


def doubled(build, builder, value, kind):
    return build(builder, builder.fadd(value, value), kind)


def narrow(build, builder, value, kind):
    return (
        build(builder, value, kind) if value.type == kind else doubled(build, builder, value, kind)
    )


def only(kind, spoil):
    """Where the instruction gives a value of this type."""

    def spoiled(build, builder, *values, **named):
        right = build(builder, *values, **named)
        return spoil(build, builder, *values, **named) if right.type == kind else right

    return spoiled


# The function that writes an instruction, that instruction, and what it writes in its place.
SPOILED = {
    "the order of NaN": ("extreme", "fcmp_ordered", instead("fcmp_unordered")),
    "extremes of floats": ("extreme", "fcmp_ordered", comparing(">")),
    "extremes of integers": ("extreme", "icmp_signed", instead("icmp_unsigned")),
    "powers": ("_power", "fmul", instead("fadd")),
    "rows": ("address", "mul", zero),
    "items": ("address", "gep", first),
    "sizes": ("new_array", "mul", first),
    "slices": ("view", "sub", swapped),
    "bounds from the end": ("_bound", "add", zero),
    "steps of loops": ("_advance_loop", "add", lambda add, b, i, k, **_: add(b, add(b, i, k), k)),
    "ends of loops": ("_advance_loop", "icmp_signed", comparing(">=")),
    "results of calls": ("_call_kernel", "load", only(ir.DoubleType(), zero)),
    "errors of calls": ("_call_kernel", "icmp_signed", zero),
    "pinned floats": ("_read_field", "bitcast", zero),
    "nth": ("_nth", "mul", zero),
    "splat": ("_splat", "shuffle_vector", first),
    "masks": ("_locate", "icmp_signed", comparing("==")),
    "load": ("load", "fpext", doubled),
    "load of float32": ("load", "fpext", narrow),
    "store": ("store", "fptrunc", doubled),
    "store of float32": ("store", "fptrunc", narrow),
    "pick": ("pick", "fpext", doubled),
    "pick of float32": ("pick", "fpext", narrow),
    "+ of lanes": ("_arithmetic", "fadd", instead("fsub")),
    "- of lanes": ("_arithmetic", "fsub", instead("fadd")),
    "* of lanes": ("_arithmetic", "fmul", instead("fadd")),
    "/ of lanes": ("_arithmetic", "fdiv", instead("fmul")),
    "abs of lanes": ("_call", "call", skipping("fabs")),
    "root": ("_call", "call", skipping("sqrt")),
    "if_less": ("if_less", "fcmp_ordered", comparing("<=")),
    "multiply_add": ("_call", "call", reordered),
    "add_up": ("add_up", "fadd", first),
}


@pytest.fixture
def self_check(monkeypatch):
    """Compiles it anew, past the cache."""
    monkeypatch.setattr(cache.Shelf, "load", lambda _: None)
    monkeypatch.setattr(cache.Shelf, "store", lambda *_: None)
    return lambda: importlib.reload(probe).check()


def test_it_passes_unspoiled(self_check):
    assert self_check() is None


@pytest.mark.parametrize("what", SPOILED)
def test_a_spoiled_instruction_is_caught(what, self_check, monkeypatch):
    writer, instruction, spoil = SPOILED[what]
    build = getattr(ir.IRBuilder, instruction)

    def write(builder, *values, **named):
        if writer in sys._getframe(1).f_code.co_qualname.split("."):
            return spoil(build, builder, *values, **named)
        return build(builder, *values, **named)

    monkeypatch.setattr(arrays.Builder, instruction, write)
    with pytest.raises(ArithmeticError, match="self-check"):
        self_check()


@pytest.mark.parametrize("kind", [types.boolean, types.int64])
def test_a_spoiled_pinned_number_is_caught(kind, self_check, monkeypatch):
    cast = BaseContext.cast

    def spoiled(context, builder, value, source, target):
        if target == kind and sys._getframe(1).f_code.co_name == "_read_field":
            value = builder.xor(value, value.type(1))
        return cast(context, builder, value, source, target)

    monkeypatch.setattr(BaseContext, "cast", spoiled)
    with pytest.raises(ArithmeticError, match="self-check"):
        self_check()


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("dict_size", "PyObject_IsTrue"),
        ("release", "Py_IncRef"),
        ("as_float", "PyComplex_ImagAsDouble"),
    ],
)
def test_a_spoiled_function_of_dicts_is_caught(name, other, self_check, monkeypatch):
    monkeypatch.setattr(objects, name, types.ExternalFunction(other, getattr(objects, name).sig))
    with pytest.raises(ArithmeticError, match="self-check"):
        self_check()


def test_it_uses_every_operation():
    nodes = list(ast.walk(ast.parse(Path(probe.__file__).read_text())))
    called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    wanted = {name for name, own in vars(_jit.simd).items() if type(own) is type(_jit.load)}
    for name, own in vars(objects).items():
        if isinstance(own, types.ExternalFunction):
            wanted.add(f"objects.{name}")
    assert len(wanted) > 15
    assert wanted <= called
