"""The published schemas and the manual keep up with the models."""

from helpers import ROOT
from nfpipe.schemas.__main__ import MODELS, schema_files
from nfpipe.vocabulary import FLAG_MEANINGS


def test_json_schemas_are_current():
    stored = {
        path.name: path.read_text(encoding="utf-8") for path in (ROOT / "schemas").glob("*.json")
    }
    assert stored == schema_files(), "run: python -m nfpipe.schemas schemas"


def test_the_manual_names_every_key_and_flag():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    schemas = [model.model_json_schema() for model in MODELS]
    tables = [
        table
        for schema in schemas
        for name, table in ({"": schema} | schema.get("$defs", {})).items()
        if "Options" not in name
    ]
    names = {key for table in tables for key in table["properties"]} | set(FLAG_MEANINGS)
    assert [name for name in sorted(names) if f"`{name}`" not in manual] == []
