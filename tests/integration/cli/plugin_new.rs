//! The files that `plugin new` writes, and the names that it refuses. `tests/interop/plugins` builds and
//! serves the result.

use std::{fs, path::Path};

use crate::harness::*;

/// Lists a folder in sorted order, without the harness's own `network` entry.
fn file_names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut file_names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    file_names.retain(|name| name != "network");
    file_names.sort();
    file_names
}

#[test]
fn each_language_gets_a_project_with_a_valid_config() {
    for language in ["rust", "c", "go", "python"] {
        let env = TestEnv::empty();
        let printed = env.run(&format!("plugin new my-grant --lang {language}")).success();
        assert_has(&printed, &["cd my-grant", "plugin test my-grant", "grant_type=urn:example:my-grant"]);
        assert_eq!(file_names(&env.path("")), ["my-grant"]);
        assert_has(&env.read("my-grant/.gitignore"), &["/data"]);
        assert!(!env.read("my-grant/README.md").contains("{{"), "{language}");
        assert_has(&env.run("check --config my-grant/config").success(), &["0 errors, 0 warnings"]);
    }
}

#[test]
fn the_copied_sdk_is_complete_and_up_to_date() {
    for (language, copy, original) in [("rust", "sdk/src", "plugins/sdk/src"), ("go", "sdk", "plugins/go")] {
        let env = TestEnv::empty();
        env.run(&format!("plugin new mine --lang {language}")).success();
        let copy = env.path("mine").join(copy);
        let original = checkout(original);
        let mut expected = file_names(&original);
        expected.retain(|name| !name.ends_with("_test.go"));
        assert_eq!(file_names(&copy), expected, "see templates/README.md");

        for name in expected.iter().filter(|name| original.join(name).is_file()) {
            assert!(fs::read(copy.join(name)).unwrap() == fs::read(original.join(name)).unwrap(), "{name}");
        }
    }
}

#[test]
fn a_name_that_cannot_work_is_refused() {
    let env = TestEnv::empty();
    for (name, language, reason) in [
        ("a/b", "python", "letters, digits"),
        ("..", "go", "letters, digits"),
        ("", "go", "letters, digits"),
        ("-x", "c", "start with a letter"),
        (&"x".repeat(65), "c", "at most 64"),
        ("2fa", "rust", "starts with a letter"),
        ("grantry-plugin", "rust", "a crate of that name"),
    ] {
        assert_has(&env.run(&format!("plugin new --lang {language} -- {name}")).failure(), &[reason]);
    }

    assert!(file_names(&env.path("")).is_empty());
    env.run("plugin new 2fa --lang python").success();
}

#[test]
fn an_existing_folder_is_used_only_if_it_is_empty() {
    let env = TestEnv::empty();
    env.write("folder/notes", "mine");
    env.write("file", "mine");
    for name in ["folder", "file"] {
        assert_has(&env.run(&format!("plugin new {name} --lang c")).failure(), &["exists already"]);
    }

    assert_eq!(file_names(&env.path("")), ["file", "folder"]);
    assert_eq!(file_names(&env.path("folder")), ["notes"]);
    assert_eq!(env.read("file"), "mine");

    env.remove("folder/notes");
    env.run("plugin new folder --lang c").success();
    assert_has(&env.read("folder/plugin.c"), &["urn:example:folder"]);
}
