"""`cdr schema`"""

import json

from ..output import JsonFlag, print_json


def command(as_json: JsonFlag = False) -> None:
    """Print the JSON Schema of scenario files, with every installed kind of device."""
    from cdr_env.scenario.jsonschema import json_schema

    if as_json:
        print_json(json_schema())
    else:
        print(json.dumps(json_schema(), indent=1))
