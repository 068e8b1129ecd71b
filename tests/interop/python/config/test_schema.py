"""Checks the published config schema with a JSON Schema validator, as an editor would use it."""

import json
import tomllib

import jsonschema
import pytest
import yaml

from harness.server import CHECKOUT

CONFIG = CHECKOUT / "config"
PARSERS = {".yaml": yaml.safe_load, ".yml": yaml.safe_load, ".toml": tomllib.loads}


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((CHECKOUT / "schemas/config.schema.json").read_text())
    dialect = jsonschema.validators.validator_for(schema)
    dialect.check_schema(schema)
    return dialect(schema)


def validation_errors(validator, path, text):
    return [error.message for error in validator.iter_errors(PARSERS[path.suffix](text))]


def test_the_starter_config_is_accepted(validator):
    files = [path for path in CONFIG.rglob("*") if path.suffix in PARSERS]
    assert files
    for path in files:
        assert validation_errors(validator, path, path.read_text()) == [], path


@pytest.mark.parametrize(
    ("file", "key", "typo"),
    [
        ("scopes.yaml", "scopes", "scopse"),
        ("scopes.yaml", "audience", "audiance"),
        ("server.yaml", "access_lifetime", "acess_lifetime"),
        ("plugins.yaml", "token_formats", "token_format"),
        ("clients/demo.yaml", "grant_types", "grant_type"),
        ("clients/reports.toml", "format", "fromat"),
    ],
)
def test_a_misspelt_key_is_rejected(validator, file, key, typo):
    path = CONFIG / file
    messages = validation_errors(validator, path, path.read_text().replace(key, typo))
    assert any(f"'{typo}'" in message for message in messages), messages
