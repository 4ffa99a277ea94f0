"""Finding a C compiler and calling it."""

import errno
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from compartc.common.errors import BuildError

OPTIMISATION, LARGE_MODEL_OPTIMISATION = "-O2", "-O1"
COMMON_FLAGS = (OPTIMISATION, "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Wextra")
# A model's arithmetic stays as written: fused, a * b - a * b would not be 0.
MODEL_FLAGS = ("-std=c11", "-ffreestanding", "-ffp-contract=off")
RUNTIME_FLAGS = ("-std=gnu11", "-ffp-contract=fast")

# zig builds for the host unless told, and some systems' GCC for a recent processor. The target alone must decide.
ZIG_BASELINE, X86_BASELINE = "-mcpu=baseline", "-march=x86-64"
# On Windows GCC cannot align the stack for wide vectors, yet moves them as if it had (GCC bug 54412).
UNALIGNED_MOVES = "-Wa,-muse-unaligned-vector-move"
_ZIG_CALL = re.compile(r'\bzig(lang|\.exe)?"? (cc|-cc1)\b')
_OUT_OF_MEMORY = re.compile("out of memory|memory exhausted|OutOfMemory", re.IGNORECASE)

_INSTALL = {
    "linux": "sudo apt install gcc (Debian, Ubuntu) or sudo dnf install gcc (Fedora)",
    "darwin": "xcode-select --install",
}


class CompilerFailure(BuildError):
    """A fault of one compiler, which another may not have."""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    identity: str  # changes when the compiler is replaced
    _answers: list[subprocess.CompletedProcess[str]] = field(default_factory=list, compare=False, repr=False)

    def __str__(self) -> str:
        return shlex.join(self.command)

    def run(self, arguments: Sequence[str | Path], folder: Path) -> None:
        words = list(map(str, arguments))
        self._call([*self._own_flags(folder, wide="-mavx2" in words), *words], folder)
        if not (folder / words[words.index("-o") + 1]).is_file():
            raise CompilerFailure(f"the C compiler {self} reported success but wrote nothing")

    def _own_flags(self, folder: Path, *, wide: bool) -> list[str]:
        """What this compiler needs besides the target's flags. It is asked what it is, since `cc` may be any."""
        if not self._answers:
            (folder / "empty.c").touch()
            self._answers.append(self._call(["-v", "-dM", "-E", "empty.c"], folder))
        macros, account = self._answers[0].stdout.split(), self._answers[0].stderr
        if _ZIG_CALL.search(f"{' '.join(self.command)}\n{account}"):
            return [ZIG_BASELINE]
        if "__x86_64__" not in macros or "__APPLE__" in macros:
            return []
        windows_gcc = "__clang__" not in macros and ("_WIN64" in macros or "__CYGWIN__" in macros)
        return [X86_BASELINE, *[UNALIGNED_MOVES] * (windows_gcc and wide)]

    def _call(self, arguments: Sequence[str], folder: Path) -> subprocess.CompletedProcess[str]:
        # Where the home folder cannot be written, zig has nowhere for its own cache.
        environment = {
            "ZIG_GLOBAL_CACHE_DIR": str(folder.parent / "zig"),
            "ZIG_LOCAL_CACHE_DIR": str(folder),
        } | dict(os.environ)
        environment["TMPDIR"] = str(folder)  # so that only the cache's disk can fill up
        try:
            done = subprocess.run(
                [*self.command, *arguments], cwd=folder, env=environment, stdin=subprocess.DEVNULL,
                capture_output=True, text=True, errors="replace", check=False,
            )  # fmt: skip
        except OSError as error:
            raise CompilerFailure(f"cannot run the C compiler {self}: {error}") from None
        if done.returncode:
            said = (done.stderr or done.stdout).strip()[-3000:]
            if (number := _lack_of_room(said, folder)) is not None:
                raise OSError(number, os.strerror(number))  # for the cache to report; no compiler would help
            if _OUT_OF_MEMORY.search(said):
                raise BuildError(
                    f"the C compiler {self} ran out of memory; allow it more, or use strata for what the model repeats"
                )
            if UNALIGNED_MOVES.removeprefix("-Wa,") in said:
                said += "\nOn Windows, GCC needs binutils 2.38 or later, or else COMPARTC_VECTORS=baseline."
            ending = f"was ended by signal {-done.returncode}" if done.returncode < 0 else "failed"
            raise CompilerFailure(f"the C compiler {self} {ending}" + f". It said:\n{said}" * bool(said))
        return done


def _lack_of_room(said: str, folder: Path) -> int | None:
    """The number of the system's error. A compiler may speak another language, so the disk is asked too."""
    if re.search("quota exceeded|DiskQuota", said, re.IGNORECASE):
        return errno.EDQUOT
    if re.search("no space left|NoSpaceLeft|not enough space", said, re.IGNORECASE):
        return errno.ENOSPC
    disk = shutil.disk_usage(folder)
    return errno.ENOSPC if disk.free < 1 << 20 and disk.total else None


def none_works(failures: Sequence[CompilerFailure]) -> BuildError:
    needs = f"compartc needs GCC 8 or later, Clang or zig; CC picks one. {_advice()}"
    return BuildError("\n".join([*map(str, failures), needs]))


def _advice() -> str:
    system = f"{_INSTALL[sys.platform]}, or on any system " if sys.platform in _INSTALL else ""
    return f"Install one with {system}pip install ziglang"


def _found(command: Sequence[str], file: str | Path) -> Compiler:
    status = Path(file).stat()
    return Compiler(tuple(command), f"{command} {Path(file).resolve()} {status.st_size} {status.st_mtime_ns}")


def split_command(text: str) -> list[str]:
    try:
        return [word.strip('"') for word in shlex.split(text, posix=os.name == "posix")]
    except ValueError as error:
        raise BuildError(f"cannot read the command {text}: {error}") from None


def find_compilers() -> list[Compiler]:
    """In the order to try them. The one that CC names has no second."""
    if named := os.environ.get("CC", "").strip():
        words = [named] if shutil.which(named) else split_command(named)
        if program := shutil.which(words[0]):
            return [_found([str(Path(program).absolute()), *words[1:]], program)]
        raise BuildError(f"CC names the C compiler {named}, which was not found. Unset CC. {_advice()}")
    system: dict[tuple[Path, bool], Compiler] = {}
    for name in ("cc", "gcc", "clang"):
        if program := shutil.which(name):
            # cc is mostly a link to gcc. With ccache all three are links to one file, yet clang is another compiler.
            same = Path(program).resolve(), name == "clang"
            system.setdefault(same, _found([str(Path(program).absolute())], program))
    found = list(system.values())
    if (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        place = 0 if sys.platform == "win32" else len(found)  # there it has none of GCC's trouble with the stack
        found.insert(place, _found([sys.executable, "-m", "ziglang", "cc"], zig.origin))
    if not found:
        raise BuildError(f"no C compiler was found. {_advice()}")
    return found


def find_compiler() -> Compiler:
    return find_compilers()[0]
