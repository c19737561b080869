"""The profile format as a JSON Schema, for editors. `script/docs` writes it."""

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from devices.schema import ProfileFile

SCHEMA_FILE = Path(__file__).resolve().parent.parent / "devices" / "profile.schema.json"


class _AsEditorsReadYaml(GenerateJsonSchema):
    """The loader takes every value as text. An editor takes `9600` and `8E1` for numbers, unless quoted."""

    def str_schema(self, schema: Any) -> dict[str, Any]:
        return super().str_schema(schema) | {"type": ["string", "number", "boolean"]}

    def int_schema(self, schema: Any) -> dict[str, Any]:
        quoted = {"type": ["integer", "string"], "pattern": "^[-+]?(0[xX][0-9a-fA-F]+|[0-9]+)$"}
        return super().int_schema(schema) | quoted

    def literal_schema(self, schema: Any) -> dict[str, Any]:
        texts = [str(value) for value in schema["expected"]]
        return {"enum": [*(int(text) for text in texts if text.isdigit()), *texts]}

    def dict_schema(self, schema: Any) -> dict[str, Any]:
        return {name: value for name, value in super().dict_schema(schema).items() if name != "propertyNames"}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """No default is stated, since in a profile that extends another it is the other's value."""
        return self.generate_inner(schema["schema"])

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema_text() -> str:
    document = {
        "$schema": _AsEditorsReadYaml.schema_dialect,
        **ProfileFile.model_json_schema(schema_generator=_AsEditorsReadYaml),
        "title": "meter2mqtt meter profile",
        "anyOf": [{"required": ["extends"]}, {"required": ["manufacturer", "model"]}],
    }
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"
