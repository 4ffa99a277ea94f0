"""Gives each label its own copy of shared parameters, so that iterated filtering can resample them with their unit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.common.axes import Axis
from compartc.common.errors import ModelDataError, quote
from compartc.ir.domains import Domain
from compartc.ir.expressions import Expr, Index, IndexRole, Number, Ref, Sum, references, rewrite
from compartc.ir.model import CheckedModel, Parameter, expressions_of
from compartc.units.rewriting import own_index, with_declarations, with_expressions


def with_copies(model: CheckedModel, axis: Axis, estimated: frozenset[str]) -> CheckedModel:
    """Those of `estimated` that lack the axis get it as their last, and so do the shared definitions that read them."""
    copied = {p.name for p in model.parameters if p.name in estimated and axis not in p.domain.axes}
    for definition in model.definitions:
        if axis not in definition.domain.axes and any(r.name in copied for r in references(definition.value)):
            copied.add(definition.name)
    label = Index(f"{axis.name} copy", axis, IndexRole.GENERATED)

    def change(owner: Any) -> Any:
        if owner.name in copied:
            owner = replace(owner, domain=Domain((*owner.domain.indices, label), owner.domain.guard))
            if isinstance(owner, Parameter) and owner.value is not None:
                return replace(owner, value=np.repeat(owner.value[..., None], axis.size, axis=-1))

        def indexed(part: Expr, index: Expr | None) -> Expr | None:
            if isinstance(part, Sum) and index is None and part.index.axis is axis:
                return replace(part, body=rewrite(part.body, lambda inner: indexed(inner, part.index)))
            if not isinstance(part, Ref) or part.name not in copied:
                return None
            if index is None:
                hint = "give this the axis, or fit jointly with by=False (--by none)"
                raise ModelDataError(
                    f"{quote(part.name)} cannot be estimated by {axis.name}, since what reads it here belongs to no "
                    f"{axis.name}\n{owner.span.show(hint)}"
                )
            return replace(part, indices=(*part.indices, index))

        own = own_index(owner.domain, axis) or next(_labels_named(model, owner, axis), None)
        return with_expressions(owner, lambda expression: rewrite(expression, lambda part: indexed(part, own)))

    return replace(with_declarations(model, change), varying=estimated)


def _labels_named(model: CheckedModel, owner: Any, axis: Axis) -> Iterator[Expr]:
    """A flow or event without the axis may still name a label, as in `-> I[London]`."""
    for reference in references(*expressions_of(owner)) if hasattr(owner, "rate") or hasattr(owner, "effects") else ():
        for index, other in zip(reference.indices, model.declarations[reference.name].domain.axes, strict=True):
            if other is axis and isinstance(index, Number):
                yield index
