"""`python -m nfpipe.schemas DIR` writes the JSON Schema of each file format."""

import json
import sys
from pathlib import Path

from pydantic import BaseModel

from nfpipe.schemas.calibration import (
    StoredCalibration,
    StoredDelayCalibration,
    StoredSplitterCalibration,
)
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.patterns import Patterns
from nfpipe.schemas.study import Study

MODELS: tuple[type[BaseModel], ...] = (
    Manifest,
    Cube,
    Estimates,
    Patterns,
    StoredCalibration,
    StoredDelayCalibration,
    StoredSplitterCalibration,
    Study,
)


def schema_files() -> dict[str, str]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{model.__name__.lower().removeprefix('stored')}.schema.json": json.dumps(
            dialect | model.model_json_schema(), indent=2
        )
        + "\n"
        for model in MODELS
    }


if __name__ == "__main__":
    for name, text in schema_files().items():
        (Path(sys.argv[1]) / name).write_text(text, encoding="utf-8")
