"""A Model's method for the explorer. The server is imported only when it is wanted."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from compartc.api.model_base import ModelBase
from compartc.explore.explorer import Explorer
from compartc.run.arguments.numbers import whole
from compartc.run.arguments.options import Covariates, Options, Params, Table

if TYPE_CHECKING:
    from compartc.explore.view import Explorable


class ExplorerMethods(ModelBase):
    _load: Callable[[Path], Explorable]  # reads the file again once it has changed

    def explore(
        self,
        data: Table | None = None,
        *,
        params: Params | None = None,
        covariates: Covariates | None = None,
        port: int | None = None,
    ) -> Explorer:
        """Serves a page with a slider for each parameter, and returns at once. A notebook shows the page.

        Args:
            data: The observations, as a path, a DataFrame, a dict of columns or a `table`. By default the model's.
            params: Where the sliders start, in place of the file's values.
            covariates: Tables or numbers that replace the model's covariates.
            port: The port on this machine. By default any free one is taken.

        Returns:
            The running explorer, with its `url` and the sliders' `params`. It serves until it is closed.

        Examples:
            >>> page = compartc.load("models/consett_sir.yaml").explore(params={"Beta": 15})
            >>> page.params["Beta"]
            15.0
            >>> page.close()
        """
        options = Options.among(locals())
        from compartc.explore.following import Following
        from compartc.explore.server import Server

        port = 0 if port is None else whole("port", port, least=0, most=65535)
        return Explorer(Server(Following(cast("Explorable", self), self._load, data, options), port))
