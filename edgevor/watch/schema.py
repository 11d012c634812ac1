"""The JSON Schema of every message, made from the classes that the messages are made from.

python -m edgevor.watch.schema > docs/messages.schema.json
"""

import json
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from edgevor.health import Health
from edgevor.outputs.mqtt_messages import Status
from edgevor.records import SCHEMA, Record
from edgevor.watch.changes import Change

_COMPASS = {"minimum": 0, "exclusiveMaximum": 360}
_FURTHER: dict[str, dict[str, Any]] = {
    "schema": {"const": SCHEMA},
    "seq": {"minimum": 0},
    "time": {"pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$"},
    "interval_s": {"exclusiveMinimum": 0},
    **dict.fromkeys(("bearing_deg", "conventional_deg", "gps_bearing_deg"), _COMPASS),
    **{name: {"minimum": 0} for name in ("sigma_deg", "conventional_sigma_deg", "time_sigma_s")},
}


def message_schema() -> dict[str, Any]:
    config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )
    adapter: TypeAdapter[Any] = TypeAdapter(Record | Status | Health | Change, config=config)
    generated = adapter.json_schema(mode="serialization")
    for message in generated["$defs"].values():
        for name, field in message["properties"].items():
            field.pop("title", None)
            field.pop("default", None)
            field.update(_FURTHER.get(name, {}))
            if "description" in field:
                field["description"] = " ".join(field["description"].split())
        message.pop("description", None)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An edgevor message",
        "description": "`type` tells them apart. What is unknown is null. Later releases add "
        "fields, so unknown ones are allowed.",
        "oneOf": generated["anyOf"],
        "$defs": generated["$defs"],
    }


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1))
