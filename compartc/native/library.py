"""A model's library, loaded through cffi, and the C structures that calls to it take."""

import dataclasses
import re
from pathlib import Path
from typing import Any, cast

import cffi
import numpy as np

from compartc.common.cache import cached, digest
from compartc.common.errors import BuildError
from compartc.common.once import once
from compartc.ir.methods import METHODS
from compartc.native.build import RUNTIME

_OF_INTEGERS: tuple[str, ...] = ("int64_t", "cc_effect", "cc_lag", "cc_queue", "cc_passage", "cc_report")
_OF_INTEGERS += ("cc_instruction", "cc_term")  # whose doubles come as the integers that have their bits
_ELEMENTS = {"double": np.dtype(np.float64), "uint64_t": np.dtype(np.uint64)} | dict.fromkeys(
    _OF_INTEGERS, np.dtype(np.int64)
)
_ARRAY_TYPES = {np.dtype(np.float64): "double[]", np.dtype(np.int64): "int64_t[]"}


def _header() -> str:
    return (RUNTIME / "api.h").read_text(encoding="utf-8")


@once
def _written_fields() -> frozenset[str]:
    """The pointers to integers that are not const, which cffi does not tell. What C wrote to a copy would be lost."""
    declarations = re.findall(r"(?m)^ +u?int64_t ([^;]*);", _header())
    return frozenset(re.findall(r"\*(\w+)", " ".join(declarations)))


@once
def interface() -> Any:
    """The FFI for api.h. cffi's compiled form of it is cached, since parsing C is slow."""
    declarations = re.sub(r"(?m)^#.*|^CC_EXPORT", "", _header())
    declarations += "".join(f"const cc_method *cc_{name}_method(void);" for name in METHODS)

    def parsed() -> cffi.FFI:
        ffi = cffi.FFI()
        ffi.cdef(declarations)
        return ffi

    def compile_declarations(folder: Path) -> None:
        from cffi import recompiler

        recompiler.make_py_source(parsed(), "interface", str(folder / "interface.py"))

    try:
        folder = cached(f"interface-{digest([declarations, cffi.__version__])}", compile_declarations)
    except BuildError:  # a built package must run without a cache
        return parsed()
    names: dict[str, Any] = {}
    exec((folder / "interface.py").read_bytes(), names)  # runpy would swap sys.argv under other threads
    return names["ffi"]


def open_library(path: Path) -> Any:
    try:
        return interface().dlopen(str(path))
    except OSError as error:
        raise BuildError(
            f"cannot load the compiled model: {error}; if its folder forbids programs, set COMPARTC_CACHE"
        ) from None


class Struct:
    """A C structure that keeps alive the arrays it points to. Every array that reaches C is checked here.

    NumPy's default integer has 32 bits on Windows before NumPy 2, so narrow integers that C only reads are widened.
    """

    def __init__(self, type_name: str, **fields: Any) -> None:
        self._ffi = interface()
        self._kept: list[object] = []
        self.c: Any = self._ffi.new(f"{type_name} *")
        self._fill(self.c, fields)

    def update(self, **fields: Any) -> None:
        self._fill(self.c, fields)

    def copy(self, **fields: Any) -> "Struct":
        """The same with some fields changed."""
        other = Struct(self._ffi.typeof(self.c).item.cname)
        other.c[0] = self.c[0]
        other._kept.append(self)
        other.update(**fields)
        return other

    def pointer(self, array: np.ndarray) -> Any:
        """For a field that is set anew at each of many calls. The caller keeps the array alive meanwhile."""
        assert array.flags.c_contiguous
        return self._ffi.from_buffer(_ARRAY_TYPES[array.dtype], cast(Any, array))

    def _fill(self, target: Any, fields: dict[str, Any]) -> None:
        ffi = self._ffi
        for name, value in fields.items():
            if isinstance(value, int | float | ffi.CData):
                setattr(target, name, value)
            elif isinstance(value, np.ndarray):
                setattr(target, name, self._pointer(name, value, ffi.typeof(getattr(target, name))))
            elif isinstance(value, Struct):
                self._kept.append(value)
                setattr(target, name, value.c)
            elif isinstance(value, tuple):  # a fixed array of pointers
                array = getattr(target, name)
                array[0 : len(value)] = [self._pointer(name, item, ffi.typeof(array).item) for item in value]
            elif isinstance(value, list):  # of structures
                self._kept.append(array := ffi.new(f"{ffi.typeof(getattr(target, name)).item.cname}[]", len(value)))
                for item, inner in zip(array, value, strict=True):
                    self._fill(item, inner)
                setattr(target, name, array)
            elif value is not None:
                self._fill(getattr(target, name), vars(value) if dataclasses.is_dataclass(value) else value)

    def _pointer(self, name: str, array: np.ndarray, pointer_type: Any) -> Any:
        element = _ELEMENTS[pointer_type.item.cname]
        is_narrow = array.dtype.kind == element.kind != "f" and array.itemsize < element.itemsize
        if is_narrow and name not in _written_fields():
            array = array.astype(element, order="C")
        if array.dtype != element or not (array.flags.c_contiguous and array.flags.aligned):
            raise TypeError(f"an array of {array.dtype} with strides {array.strides} cannot be a {pointer_type.cname}")
        # Not from `array.data`: Python crashes when it collects a cycle with a memoryview that is still lent out.
        self._kept.append(buffer := self._ffi.from_buffer(cast(Any, array)))
        return self._ffi.cast(pointer_type, buffer)
