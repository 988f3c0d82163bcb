"""Estimates from a file, behind the estimator contract, so that they are judged like any others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Batch, Estimator, Problem
from nfpipe.estimators.functions.results import located
from nfpipe.estimators.located import Located
from nfpipe.exchange.estimates_csv import EXTRAS, POLAR, XYZ, EstimateRow


class GivenEstimates(Estimator):
    """For a batch whose scenes all have the same number of rows."""

    def __init__(self, path: Path, rows: Sequence[list[EstimateRow]]) -> None:
        self.name = self.title = rows[0][0].method
        self._whose = f"method '{self.name}' in {path.name} failed: "
        self._numbers = {
            key: np.array([[row.numbers.get(key, np.nan) for row in own] for own in rows])
            for key in (*POLAR, *XYZ, *EXTRAS)
        }

    def locate(self, problem: Problem) -> Located:
        arrays = {key: values[problem.scenes.scene] for key, values in self._numbers.items()}
        arrays["position_m"] = np.stack([arrays.pop(key) for key in XYZ], axis=-1)
        time_s = arrays.pop("time_s")[:, 0]
        found = located(problem, arrays, np.full(len(time_s), "", object), self._whose)
        found.columns["time_s"] = time_s
        return found


def judged(path: Path, batch: Batch, rows: Sequence[list[EstimateRow]]) -> Located:
    """With their misfit and flags. `rows` are one method's for each scene, and may be none."""
    scenes_by_count = defaultdict(list)
    for scene, own in enumerate(rows):
        if len(own) >= (size := batch.array.geometry.size):
            problem = (
                f"run {own[0].run} has {len(own)} rows, but {size} elements find fewer sources."
            )
            raise file_error(path, f"{problem} Give a row for each source.", own[-1].line)
        if own:
            scenes_by_count[len(own)].append(scene)
    parts = []
    for count, scenes in scenes_by_count.items():
        part = replace(batch.take(np.array(scenes)), options=batch.options.changed(sources=count))
        parts.append(
            (np.array(scenes), locate(GivenEstimates(path, [rows[k] for k in scenes]), part))
        )
    return Located.gather(len(rows), parts, sources=1)
