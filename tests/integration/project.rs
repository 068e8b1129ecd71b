//! What holds the code base in shape.

use std::{fs, path::Path};

use crate::harness::*;

#[test]
fn the_published_schemas_are_current() {
    for (command, file) in
        [("schema", "schemas/config.schema.json"), ("plugin schema", "schemas/plugin.schema.json")]
    {
        let published = fs::read_to_string(checkout(file)).unwrap();
        assert!(published == Site::empty().run(command).success(), "run `cargo run -- {command} > {file}`");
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
    check(&Site::empty().run("schema").json());
}

fn sources(folder: &Path) -> Vec<(String, String)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.extension() {
        None => sources(&path),
        Some(extension) if extension == "rs" => {
            vec![(path.display().to_string(), fs::read_to_string(&path).unwrap())]
        }
        Some(_) => Vec::new(),
    };
    paths.flat_map(read).collect()
}

/// In the order of `lib.rs`, top first.
fn layers() -> Vec<String> {
    let root = fs::read_to_string(checkout("src/lib.rs")).unwrap();
    root.lines()
        .filter_map(|line| {
            Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.trim_end_matches(';').into())
        })
        .collect()
}

/// The modules that `crate::` paths start with, also inside `crate::{…}`.
fn imported(source: &str) -> Vec<String> {
    let name =
        |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let mut modules = Vec::new();
    for path in source.split("crate::").skip(1) {
        modules.push(name(path));
        let mut depth = 0;
        for (index, character) in path.char_indices() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match (depth, character) {
                (0, _) => break,
                (1, '{' | ',') => modules.push(name(&path[index + 1..])),
                _ => {}
            }
        }
    }
    modules
}

#[test]
fn a_module_imports_only_from_those_below_it() {
    assert_eq!(imported("use crate::{a::{b, c}, d}; crate::e::f(g, h)"), ["", "a", "d", "e"]);
    let layers = layers();
    assert_eq!(
        layers.len(),
        fs::read_dir(checkout("src"))
            .unwrap()
            .filter(|entry| entry.as_ref().unwrap().path().is_dir())
            .count()
    );
    for (level, layer) in layers.iter().enumerate() {
        for (file, source) in sources(&checkout("src").join(layer)) {
            let above = imported(&source).into_iter().find(|module| layers[..level].contains(module));
            assert_eq!(above, None, "{file}");
        }
    }
}

#[test]
fn each_library_is_used_by_its_own_module_alone() {
    let owners = [
        ("clap", "cli"),
        ("warp", "http"),
        ("notify", "reconcile"),
        ("libloading", "plugin"),
        ("figment", "config"),
        ("jsonwebtoken", "keys"),
        ("jose4rs", "keys"),
        ("use aws_lc_rs", "keys"),
        ("prometheus", "telemetry"),
        ("opentelemetry", "telemetry"),
        ("sea_orm", "store"),
        ("reqwest", "fetch"),
        ("minijinja", "pages"),
        ("use cel", "policy"),
    ];
    for layer in layers() {
        for (file, source) in sources(&checkout("src").join(&layer)) {
            let foreign = owners
                .iter()
                .find(|(library, owner)| *owner != layer && source.contains(&format!("{library}::")));
            assert_eq!(foreign, None, "{file}");
        }
    }
}

#[test]
fn each_test_that_the_threat_model_names_exists() {
    let model = fs::read_to_string(checkout("SECURITY.md")).unwrap();
    let named: Vec<_> =
        model.split('`').skip(1).step_by(2).filter_map(|name| name.rsplit_once("::")).collect();
    assert!(named.len() > 30);
    for (module, test) in named {
        let source =
            fs::read_to_string(checkout(&format!("tests/integration/{}.rs", module.replace("::", "/"))));
        assert!(source.is_ok_and(|source| source.contains(&format!("fn {test}()"))), "{module}::{test}");
    }
}
