"""Compiles the runtime once, and links each model with it into a library of its own."""

import functools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from compartc.common.cache import cached, digest, is_cached
from compartc.common.errors import shorten, warn
from compartc.common.resources import resource_folder
from compartc.common.threads import working
from compartc.native.compiler import (
    COMMON_FLAGS,
    LARGE_MODEL_OPTIMISATION,
    MODEL_FLAGS,
    OPTIMISATION,
    RUNTIME_FLAGS,
    Compiler,
    CompilerFailure,
    find_compilers,
    none_works,
    split_command,
)
from compartc.native.target import LIBRARY_SUFFIX, PLATFORM, Target

RUNTIME = resource_folder("runtime_c")
_LARGE = 500_000  # characters of C, which about 500 compartments written out by hand come to


@functools.cache
def runtime_digest() -> str:
    files = sorted(RUNTIME.rglob("*.[ch]"))
    return digest(file.read_bytes() for file in files)


def flags_for(target: Target) -> list[str]:
    """COMPARTC_CFLAGS adds to them, for sanitizers and profiling."""
    position_independent = ["-fPIC", "-fvisibility=hidden"] * (sys.platform != "win32")
    return [
        *COMMON_FLAGS,
        *target.flags,
        *position_independent,
        *split_command(os.environ.get("COMPARTC_CFLAGS", "")),
    ]


def _key(compiler: Compiler, flags: list[str], source: str = "") -> str:
    return digest([PLATFORM, compiler.identity, *flags, *MODEL_FLAGS, *RUNTIME_FLAGS, runtime_digest(), source])


def runtime_objects(compiler: Compiler, flags: list[str]) -> list[Path]:
    """One for each folder, so that the compiler reads its slow header of intrinsics only a few times.

    A folder of engine/ is compiled with those inside it, so that calls between them can be inlined.
    """
    parts: dict[str, list[str]] = {}
    for file in sorted(RUNTIME.rglob("*.c")):
        path = file.relative_to(RUNTIME)
        parts.setdefault("_".join(path.parent.parts[:2]), []).append(f'#include "{path.as_posix()}"\n')

    def build(folder: Path) -> None:
        def compile_part(part: str) -> None:
            (folder / f"{part}.c").write_text("".join(parts[part]))
            compiler.run([*flags, *RUNTIME_FLAGS, f"-I{RUNTIME}", "-c", f"{part}.c", "-o", f"{part}.o"], folder)

        with working("compiling the runtime, which is done only once"), ThreadPoolExecutor() as pool:
            list(pool.map(compile_part, parts))

    folder = cached(f"runtime-{_key(compiler, flags)}", build)
    return [folder / f"{part}.o" for part in parts]


def build_library(source: str, target: Target) -> Path:
    """With the first compiler that works."""
    compilers, flags = find_compilers(), flags_for(target)
    if len(compilers) > 1:  # so that one that fails is not tried again for a model that is built already
        compilers.sort(key=lambda compiler: not is_cached(f"model-{_key(compiler, flags, source)}"))
    failures: list[CompilerFailure] = []
    for compiler in compilers:
        try:
            library = _link(compiler, flags, source)
        except CompilerFailure as failure:
            failures.append(failure)
            continue
        if failures:
            warn(f'{shorten(failures[0], 300)}\nThe model was built with the next; CC="{compiler}" goes straight to it')
        return library
    raise none_works(failures)


def _link(compiler: Compiler, flags: list[str], source: str) -> Path:
    def build(folder: Path) -> None:
        (folder / "model.c").write_text(source, encoding="utf-8")
        inputs = ["model.c", *map(str, runtime_objects(compiler, flags))]
        own = [LARGE_MODEL_OPTIMISATION if flag == OPTIMISATION and len(source) > _LARGE else flag for flag in flags]
        with working("compiling the model"):
            compiler.run(
                [*own, *MODEL_FLAGS, f"-I{RUNTIME}", "-shared", *inputs, "-o", f"model{LIBRARY_SUFFIX}", "-lm"], folder
            )

    return cached(f"model-{_key(compiler, flags, source)}", build) / f"model{LIBRARY_SUFFIX}"
