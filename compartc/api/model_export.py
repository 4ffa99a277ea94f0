"""A Model's method for export."""

from __future__ import annotations

from compartc.api.model_base import ModelBase
from compartc.common.errors import DataError, quote, suggest
from compartc.run.arguments.options import Covariates, Params, Table, Times

TARGETS = ("pomp",)


class ExportMethods(ModelBase):
    def export(
        self,
        to: str,
        *,
        params: Params | None = None,
        data: Table | None = None,
        times: Times | None = None,
        covariates: Covariates | None = None,
        dt: float | None = None,
    ) -> str:
        """Writes the model as an R script that stands alone and defines a pomp object named after the model.

        The object holds the model's data, or `data`. With `times`, or without any data, it holds missing values. A
        model that uses something that pomp lacks is refused, with the reason.

        Args:
            to: The tool to write for. The only one is "pomp".
            params: Values that replace the model file's, as a dict or in any form that `Model` describes.
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            times: Output times for an object without data. Give `data` or `times`, but not both.
            covariates: Replacements for the model's covariates, by name or as one table with a column for each.
            dt: The longest time step, in the model's unit of time. By default the model's.

        Returns:
            The text of the script.

        Examples:
            >>> model = compartc.load("models/consett_sir.yaml")
            >>> from pathlib import Path
            >>> size = Path("consett.R").write_text(model.export("pomp"), encoding="utf-8")
        """
        if not isinstance(to, str) or to not in TARGETS:
            raise DataError(f"cannot export to {quote(to)}; {suggest(str(to), TARGETS)}")
        from compartc.export.pomp import pomp_script

        return pomp_script(self._program, params, data, times, covariates, dt)
