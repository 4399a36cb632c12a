import json

from feedermarket.cli.app import app


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from feedermarket.scenarios.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))
