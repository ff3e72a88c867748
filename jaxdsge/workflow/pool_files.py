"""The files of pools, which have a folder of their own since they belong to no one model."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import jaxdsge as jd
from jaxdsge.inference import Posterior
from jaxdsge.pools import DynamicPool
from jaxdsge.pools.comparison import Comparison
from jaxdsge.store.paths import Codes, Outputs, PathLike, digest
from jaxdsge.workflow.dataset_files import write_all
from jaxdsge.workflow.job import Saved
from jaxdsge.workflow.result_files import code_of


@dataclasses.dataclass(frozen=True, eq=False)
class PoolFiles:
    root: PathLike
    densities: pd.DataFrame
    model: DynamicPool
    choices: Mapping[str, object]  # the tag, and the hyperparameters that were fixed

    @property
    def _names(self) -> str:
        return "+".join(self.densities.columns)

    @property
    def _folder(self) -> Outputs:
        return Outputs.under(self.root, "pools", self._names)

    @property
    def _codes(self) -> Codes:
        # The densities come from many files or one, so they are known by their numbers.
        return {"data": digest(f"{self.model.logs}{self.densities.to_csv()}"), **self.choices}

    @property
    def run_codes(self) -> Codes:
        """Of the estimation of the hyperparameters."""
        return {**self._codes, "models": self._names}

    def write(
        self, found: Comparison, *, horizon: int | None, weight: object, kinds: object, figures: bool
    ) -> list[Path]:
        """The keywords are those of `pools.compare`, as the user gave them."""
        prior = None if self.model.subspec == "prior1" else self.model.subspec.removeprefix("prior")
        horizon = horizon or self.densities.attrs.get("horizon", 1)
        named = self._folder.with_codes(
            {**self._codes, "horizon": horizon, "prior": prior, "weight": code_of(weight)}
        )
        scores = found.to_pandas()
        files = write_all(
            named.with_codes({"pools": code_of(kinds)}), "pool", "scores", scores.to_xarray(), scores
        )
        for kind, pool in found.pools.items():
            figure = jd.plot.pool_weights(pool) if figures else None
            files += write_all(named, "pool", kind, pool.to_xarray(), pool.to_pandas(), figure)
        return files

    def write_hyperparameters(self, saved: Saved) -> list[Path]:
        if not isinstance(estimate := saved.estimate, Posterior):
            return []
        named = self._folder.with_codes(saved.outputs.without("models").codes)
        stem = f"hyperparameters_{self.model.subspec}"
        return write_all(named, "pool", stem, estimate.to_xarray(), estimate.summary())
