//! The JSON Schemas under `schemas/`, which editors and plugin authors read.

use std::fs;

use crate::harness::*;

#[test]
fn the_published_schemas_are_current() {
    for (command, file) in
        [("schema", "schemas/config.schema.json"), ("plugin schema", "schemas/plugin.schema.json")]
    {
        let published = fs::read_to_string(checkout(file)).unwrap();
        assert!(
            published == TestEnv::empty().run(command).success(),
            "run `cargo run -- {command} > {file}`"
        );
    }
}

#[test]
fn every_key_of_the_schema_is_described() {
    fn check(schema: &Value) {
        for (key, property) in schema["properties"].as_object().into_iter().flatten() {
            assert!(property["description"].is_string(), "{key}");
        }
        let members = schema.as_object().into_iter().flat_map(|members| members.values());
        members.chain(schema.as_array().into_iter().flatten()).for_each(check);
    }
    check(&TestEnv::empty().run("schema").json());
}
