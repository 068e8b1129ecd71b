//! `grantry plugin new`: writes a working plugin from the files in `templates/`.

use std::{
    env, fs,
    io::{self, ErrorKind},
    path::{self, Path},
    process::ExitCode,
};

use clap::{Args, ValueEnum};
use include_dir::{Dir, include_dir};

use crate::{
    cli::{
        CommandResult,
        output::{CliError, print_line, shell::quote},
    },
    policy::check_slug,
};

static COMMON: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates/common");
static RUST: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates/rust");
static C: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates/c");
static GO: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates/go");
static PYTHON: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates/python");

/// Build tools add prefixes and suffixes to the name, and the result must still be a valid file name.
const MAX_NAME_LENGTH: usize = 64;

/// The crates that a Rust plugin is built with, whose names it therefore cannot have.
const RESERVED_CRATE_NAMES: [&str; 9] = [
    "alloc",
    "core",
    "grantry_plugin",
    "proc_macro",
    "serde",
    "serde_json",
    "serde_path_to_error",
    "std",
    "test",
];

/// The arguments of `grantry plugin new`.
#[derive(Args)]
pub struct PluginNewArguments {
    /// The plugin's name, which is also the folder to create. Use letters, digits, - and _
    name: String,
    /// The plugin's programming language
    #[arg(long = "lang", value_name = "LANGUAGE", value_enum)]
    language: Language,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Language {
    Rust,
    C,
    Go,
    Python,
}

/// What differs between the projects of the languages.
struct ProjectTemplate {
    templates: &'static Dir<'static>,
    /// The config's keys that say where the plugin is.
    location: &'static [&'static str],
    build_and_test: &'static [&'static str],
    /// The rows of the README's table of files: a path, and what it contains.
    files: &'static [(&'static str, &'static str)],
}

impl Language {
    fn template(self) -> ProjectTemplate {
        match self {
            Self::Rust => ProjectTemplate {
                templates: &RUST,
                location: &["library: ../target/debug/lib{{library}}"],
                // The config expects the library in `target`, even if the author's Cargo is set to build
                // elsewhere.
                build_and_test: &["cargo build --target-dir target", "cargo test"],
                files: &[
                    ("src/lib.rs", "The grant"),
                    ("src/tests.rs", "Its tests"),
                    ("sdk/", "A copy of the SDK. Read it with `cargo doc -p grantry-plugin --open`"),
                ],
            },
            Self::C => ProjectTemplate {
                templates: &C,
                location: &["library: ../build/lib{{library}}.so"],
                build_and_test: &["make", "make test"],
                files: &[
                    ("plugin.c", "The grant"),
                    ("test.c", "Its tests"),
                    ("json.h", "A minimal reader for the server's JSON, and its limits"),
                    ("sdk/grantry_plugin.h", "A copy of the interface, with each message"),
                ],
            },
            Self::Go => ProjectTemplate {
                templates: &GO,
                location: &["command: [../bin/plugin]"],
                build_and_test: &["go build -o bin/plugin", "go test"],
                files: &[
                    ("main.go", "The grant"),
                    ("main_test.go", "Its tests"),
                    ("sdk/", "A copy of the SDK. Read it with `go doc -all grantry`"),
                ],
            },
            Self::Python => ProjectTemplate {
                templates: &PYTHON,
                location: &["command: [python3, ../plugin.py]", "watch: [../grantry_plugin.py]"],
                build_and_test: &["python3 -m unittest"],
                files: &[
                    ("plugin.py", "The grant"),
                    ("test_plugin.py", "Its tests"),
                    (
                        "grantry_plugin.py",
                        "A copy of the SDK. Read it with `python3 -m pydoc grantry_plugin`",
                    ),
                ],
            },
        }
    }
}

pub fn run(PluginNewArguments { name, language }: &PluginNewArguments) -> CommandResult {
    if let Some(remedy) = remedy_for_invalid_name(name, *language) {
        return Err(CliError::Other(format!("{name:?} cannot be the plugin's name; {remedy}")));
    }
    let template = language.template();
    write_project(name, &template).map_err(|cause| {
        CliError::Other(match cause.kind() {
            ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
                format!("{name} exists already and is not an empty folder; choose another name")
            }
            _ => format!("cannot write {name}: {cause}"),
        })
    })?;
    let program = grantry_path();
    print_line(format_args!(
        "Wrote a plugin to {name}/. Test it and serve it with:\n\n  cd {name}\n  {}\n\n\
         Then get a token, in a second terminal in that folder:\n\n  {}",
        steps(&program, name, &template).join("\n  "),
        curl_command(&program, name)
    ))?;
    Ok(ExitCode::SUCCESS)
}

/// Returns the remedy if `name` cannot be the name of a plugin in this language.
fn remedy_for_invalid_name(name: &str, language: Language) -> Option<String> {
    let is_rust = language == Language::Rust;
    Some(if name.len() > MAX_NAME_LENGTH {
        format!("use at most {MAX_NAME_LENGTH} characters")
    } else if check_slug("name", name).is_some() {
        "use letters, digits, - and _".into()
    } else if name.starts_with(['-', '_']) {
        "start with a letter or a digit".into()
    } else if is_rust && name.starts_with(|first: char| first.is_ascii_digit()) {
        "a crate's name starts with a letter".into()
    } else if is_rust && RESERVED_CRATE_NAMES.contains(&library_name(name).as_str()) {
        "a Rust plugin is built with a crate of that name".into()
    } else {
        return None;
    })
}

/// The name of the library, as Cargo derives it from the package's name.
fn library_name(name: &str) -> String {
    name.replace('-', "_")
}

/// The path by which this program was called, quoted for a shell, in a form that still works after `cd`.
fn grantry_path() -> String {
    let called = env::args_os().next().unwrap_or_else(|| "grantry".into());
    let is_path = Path::new(&called).components().count() > 1;
    match path::absolute(&called) {
        Ok(absolute) if is_path => quote(&absolute.to_string_lossy()),
        _ => quote(&called.to_string_lossy()),
    }
}

/// The commands that build, test and serve the new plugin.
fn steps(program: &str, name: &str, template: &ProjectTemplate) -> Vec<String> {
    let grantry_steps =
        [format!("{program} plugin test {name} --parameter job=backup"), format!("{program} serve")];
    template.build_and_test.iter().map(ToString::to_string).chain(grantry_steps).collect()
}

/// The command that gets a token from the new plugin.
fn curl_command(program: &str, name: &str) -> String {
    format!(
        "curl -u \"demo:$({program} secret show client demo)\" \
         -d grant_type=urn:example:{name} -d job=backup http://127.0.0.1:8080/token"
    )
}

/// Writes the project to a temporary folder, and renames that into place. The rename fails if `name` is
/// anything but an empty folder.
fn write_project(name: &str, template: &ProjectTemplate) -> io::Result<()> {
    let files = template.files.iter().map(|(path, contents)| format!("| `{path}` | {contents} |"));
    // The order matters, because the value of `{{location}}` contains `{{library}}`.
    let values = [
        ("{{location}}", template.location.join("\n    ")),
        ("{{library}}", library_name(name)),
        ("{{name}}", name.into()),
        ("{{steps}}", steps("grantry", name, template).join("\n")),
        ("{{request}}", curl_command("grantry", name)),
        ("{{files}}", files.collect::<Vec<_>>().join("\n")),
        ("{{version}}", env!("CARGO_PKG_VERSION").into()),
        ("{{rust_version}}", env!("CARGO_PKG_RUST_VERSION").into()),
    ];
    let scratch = tempfile::Builder::new().prefix(".grantry-new-").tempdir_in(".")?;
    let draft = scratch.path().join(name);
    write_folder(&COMMON, &draft, &values)?;
    write_folder(template.templates, &draft, &values)?;
    fs::rename(draft, name)
}

/// Writes an embedded folder below `root`. A file that ends in `.in` loses that suffix, and has its
/// placeholders filled in.
fn write_folder(folder: &Dir, root: &Path, values: &[(&str, String)]) -> io::Result<()> {
    fs::create_dir_all(root.join(folder.path()))?;
    for file in folder.files() {
        let path = root.join(file.path());
        let has_placeholders = path.extension().is_some_and(|suffix| suffix == "in");
        match file.contents_utf8() {
            Some(text) if has_placeholders => {
                let mut text = text.to_owned();
                for (placeholder, value) in values {
                    text = text.replace(placeholder, value);
                }
                fs::write(path.with_extension(""), text)?;
            }
            _ => fs::write(path, file.contents())?,
        }
    }
    folder.dirs().try_for_each(|inner| write_folder(inner, root, values))
}
