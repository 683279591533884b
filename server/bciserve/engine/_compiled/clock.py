"""`time.monotonic` for kernels, by a call of the C function behind it."""

import ctypes
import sys
import time
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_RETURNS_THE_TIME = sys.version_info < (3, 13)
_NAME = "_PyTime_GetMonotonicClock" if _RETURNS_THE_TIME else "PyTime_MonotonicRaw"
binding.add_symbol(_NAME, ctypes.cast(getattr(ctypes.pythonapi, _NAME), ctypes.c_void_p).value)


def now() -> float:
    return time.monotonic()


type_callable(now)(lambda context: lambda: types.float64)


def _call_clock(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    integer = ir.IntType(64)
    place = cgutils.alloca_once(builder, integer)
    returned, given = (integer, []) if _RETURNS_THE_TIME else (ir.IntType(32), [place])
    form = ir.FunctionType(returned, [each.type for each in given])
    result = builder.call(cgutils.get_or_insert_function(builder.module, form, _NAME), given)
    nanoseconds = result if _RETURNS_THE_TIME else builder.load(place)
    return builder.fdiv(builder.sitofp(nanoseconds, ir.DoubleType()), ir.DoubleType()(1e9))


lower_builtin(now)(_call_clock)
