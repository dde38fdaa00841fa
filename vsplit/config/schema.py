"""The config's JSON Schema, for editors: python -m vsplit.config.schema > configs/schema.json"""

import json

from vsplit.config.model import Config


def json_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()}
    key = schema["$defs"]["KeySpec"]
    del key["properties"]["value"], key["if"], key["else"]  # A config file must not hold the key itself.
    key["additionalProperties"] = False
    return json.dumps(schema | {"title": "vsplit config", "patternProperties": {"^x-": {}}}, indent=1)


if __name__ == "__main__":
    print(json_schema())
