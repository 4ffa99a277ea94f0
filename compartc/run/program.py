"""A model taken through the whole pipeline, stage by stage as each is needed."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

from compartc.check.passes import TOO_LARGE, check_model, with_other_priors
from compartc.codegen.delay_tables import DelayTables, build_delay_tables
from compartc.codegen.equations import Equations
from compartc.codegen.graph import build_graph
from compartc.codegen.layout import Layout
from compartc.codegen.source import generate_source
from compartc.codegen.wiring import build_wiring
from compartc.common import limits
from compartc.common.cache import digest
from compartc.common.errors import DataError, ModelError
from compartc.common.files import ModelFiles, PathLike, decode, read_bytes
from compartc.common.memory import needing_memory
from compartc.common.once import once_property
from compartc.common.source import Source
from compartc.ir.domains import TooManyCombinations
from compartc.ir.model import CheckedModel
from compartc.native.build import build_library
from compartc.native.library import Struct, open_library
from compartc.native.target import Target, choose_target
from compartc.syntax.outline import bare_text
from compartc.units.copies import with_copies
from compartc.units.one_unit import one_unit
from compartc.units.rewriting import without_zero_terms
from compartc.units.unrounding import without_roundings

_preparing = needing_memory("preparing this model", "use fewer strata, or a guard that makes its sums shorter")


class Program:
    @_preparing
    def __init__(self, text: str, file_name: str, default_name: str, files: ModelFiles) -> None:
        self.model, self.doubts = check_model(Source(file_name, text), default_name, files)
        self.files, self._default_name = files, default_name
        self.memo: dict[object, Any] = {}  # what runs have worked out and may use again

    @classmethod
    def read(cls, path: PathLike) -> Program:
        try:
            raw = read_bytes(path, 4 * limits.MODEL_BYTES, TOO_LARGE)
        except DataError as error:
            raise ModelError(
                str(error).replace(f"{4 * limits.MODEL_BYTES >> 20} MiB", f"{limits.MODEL_BYTES >> 20} MiB")
            ) from None
        return cls(decode(raw), str(path), Path(path).stem, ModelFiles(Path(path).parent))

    @once_property
    @_preparing
    def layout(self) -> Layout:
        try:
            return Layout(self.model)
        except TooManyCombinations as error:
            raise ModelError(
                f"{self.model.source.name}: in a guarded sum, {error}; name the sum under definitions"
            ) from None

    @once_property
    @_preparing
    def source(self) -> str:
        return generate_source(self.layout)

    @once_property
    def target(self) -> Target:
        return choose_target()

    @once_property
    def library_path(self) -> Path:
        return build_library(self.source, self.target)

    @once_property
    def library(self) -> Any:
        return open_library(self.library_path)

    @once_property
    def wiring(self) -> Struct:
        return Struct("cc_wiring", **build_wiring(self.layout))

    @once_property
    def graph(self) -> Struct:
        return Struct("cc_graph", **build_graph(self.layout))

    @once_property
    def delay_tables(self) -> DelayTables:
        return build_delay_tables(self.layout)

    @once_property
    def equations(self) -> Struct:
        return Struct("cc_equations", **Equations(self.layout).tables())

    @once_property
    def fingerprint(self) -> str:
        return digest(
            [self.model.source.text, *(part for item in sorted(self.files.contents.items()) for part in item)]
        )

    @once_property
    def content(self) -> str:
        """A fingerprint that comments, quotes and indentation leave as it is."""
        tables = (part for item in sorted(self.files.contents.items()) for part in item)
        return digest([*bare_text(self.model.source), *tables])

    def with_priors(self, texts: dict[str, str]) -> CheckedModel:
        key = ("priors", *texts.items())
        if texts and key not in self.memo:
            self.memo[key] = with_other_priors(self.model, self.files, texts)
        return self.memo.get(key, self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        """The text and tables travel, and the other side builds for its own processor."""
        source = self.model.source
        return _restore, (source.text, source.name, self._default_name, tuple(self.files.contents.items()))


@functools.lru_cache(maxsize=8)
def _restore(text: str, file_name: str, default_name: str, files: tuple[tuple[str, bytes], ...]) -> Program:
    return Program(text, file_name, default_name, ModelFiles(None, dict(files)))


class DerivedProgram(Program):
    """Another's model, rewritten. `recipe` is the call that makes it again."""

    def __init__(self, base: Program, model: CheckedModel, recipe: tuple[Any, ...]) -> None:
        self.model, self._recipe = model, recipe
        self.doubts, self.files, self.memo = [], base.files, {}

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def derived(base: Program, axis_name: str, alone: bool, names: frozenset[str]) -> Program:
    """For filtering by unit: one label `alone`, in which `names` are 0, or else with copies of `names` to estimate."""
    if (key := ("derived", axis_name, alone, names)) not in base.memo:
        axis = next(axis for axis in base.model.strata if axis.name == axis_name)
        model = one_unit(without_zero_terms(base.model, names), axis) if alone else with_copies(base.model, axis, names)
        base.memo.setdefault(key, DerivedProgram(base, model, (derived, (base, axis_name, alone, names))))
    return base.memo[key]


def unrounded(base: Program, unknowns: frozenset[str]) -> Program:
    """For differences. It is `base` itself if that has no such roundings."""
    if (key := ("unrounded", unknowns)) not in base.memo:
        model = without_roundings(base.model, unknowns)
        base.memo.setdefault(key, model and DerivedProgram(base, model, (unrounded, (base, unknowns))))
    return base.memo[key] or base
