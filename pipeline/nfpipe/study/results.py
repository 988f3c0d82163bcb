"""The errors of a study's trials, and how its folder keeps them.

With these, a study's tables and figures can be made again without running any method.
"""

import io
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self
from zipfile import BadZipFile

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators import registry
from nfpipe.estimators.contract import Estimator
from nfpipe.schemas.arrays import Record
from nfpipe.study.errors import TrialErrors


class StudiedMethod(Record):
    """What a study's tables need to know of a method, without its code."""

    name: str
    title: str
    is_built_in: bool = False
    assumes_known_coupling: bool = False

    @classmethod
    def of(cls, estimator: Estimator) -> Self:
        return cls(
            name=estimator.name,
            title=estimator.title,
            is_built_in=not estimator.code_fingerprint,
            assumes_known_coupling=estimator.assumes_known_coupling,
        )

    def built_in(self) -> Estimator | None:
        is_ours = self.is_built_in and self.name in registry.BUILT_IN
        return registry.built_in(self.name) if is_ours else None


class _Header(Record):
    format_version: int = 3
    methods: list[StudiedMethod]
    notes: list[str]
    trials_fingerprint: str
    settings: int


@dataclass(frozen=True)
class StudyResults:
    methods: list[StudiedMethod]
    #: For each setting, by the method's name.
    errors: list[dict[str, TrialErrors]]
    notes: list[str]
    #: Equal for studies that draw the same trials.
    trials_fingerprint: str

    def __or__(self, other: "StudyResults") -> "StudyResults":
        """With the other's methods after these. A name that is taken gets "(imported)"."""
        taken = {each.name for each in self.methods}
        names = {
            each.name: each.name + " (imported)" * (each.name in taken) for each in other.methods
        }
        added = [StudiedMethod(name=name, title=name) for name in names.values()]
        errors = [
            ours | {names[name]: each for name, each in theirs.items()}
            for ours, theirs in zip(self.errors, other.errors, strict=True)
        ]
        notes = self.notes + other.notes
        return StudyResults(self.methods + added, errors, notes, self.trials_fingerprint)

    def as_bytes(self) -> bytes:
        """A NumPy .npz file, with arrays named SETTING-METHOD-ERROR by their indices."""
        header = _Header(
            methods=self.methods,
            notes=self.notes,
            trials_fingerprint=self.trials_fingerprint,
            settings=len(self.errors),
        )
        arrays = {
            f"{setting}-{index}-{name}": values
            for setting, own in enumerate(self.errors)
            for index, method in enumerate(self.methods)
            for name, values in vars(own[method.name]).items()
        }
        np.savez_compressed(content := io.BytesIO(), header=header.model_dump_json(), **arrays)
        return content.getvalue()

    @classmethod
    def read(cls, path: Path) -> Self:
        names = [each.name for each in fields(TrialErrors)]
        try:
            with np.load(path, allow_pickle=False) as file:
                header = _Header.model_validate_json(file["header"].item())
                errors = [
                    {
                        method.name: TrialErrors(
                            *(file[f"{setting}-{index}-{name}"] for name in names)
                        )
                        for index, method in enumerate(header.methods)
                    }
                    for setting in range(header.settings)
                ]
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile):
            problem = "is missing or damaged. Run the study again, or add its estimates again."
            raise file_error(path, problem) from None
        return cls(header.methods, errors, header.notes, header.trials_fingerprint)
