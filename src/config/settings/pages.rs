//! `server.pages`, and loading the files that it names into a theme.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::{
        InputFiles,
        load::{normalize_line_endings, read_text},
    },
    model::ByteSize,
    pages::{Branding, Color, Theme},
    policy::Violation,
};

/// The limit is small because the logo and the stylesheet are embedded in every page.
const MAX_FILE_SIZE: ByteSize = ByteSize(256 << 10);

/// The branding, templates and languages of the login and consent pages.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PageSettings {
    /// The name of your organisation, which the login and consent pages show.
    pub name: String,
    /// The path of the logo for the login and consent pages, relative to this config file: an SVG, PNG, JPEG, WebP or GIF file of at most 256KiB.
    pub logo: Option<PathBuf>,
    /// The path of the logo that replaces `logo` in dark mode, relative to this config file. Default: `logo`, on a light background.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logo_dark: Option<PathBuf>,
    /// The colour of the buttons on the pages, such as "#0b57d0". It is made darker in light mode, or lighter in dark mode, if the buttons would not stand out.
    pub color: Color,
    /// The path of a CSS file that is added to the pages after the built-in style, relative to this config file.
    pub stylesheet: Option<PathBuf>,
    /// The files that replace built-in page templates, by template name: `layout`, `login`, `consent`, `device`, `form_post`, `logout`, `message` or `icon`.
    pub templates: BTreeMap<String, PathBuf>,
    /// The Fluent files with the text of the pages, by language, such as `{de: de.ftl}`. Each adds a language, or rewords the built-in `en` or `nl`.
    pub languages: BTreeMap<String, PathBuf>,
    /// The language of the pages when none of the languages that the user asks for is available.
    pub default_language: String,
}

impl Default for PageSettings {
    fn default() -> Self {
        let Branding { name, color, default_language, .. } = Branding::default();
        Self {
            name,
            logo: None,
            logo_dark: None,
            color,
            stylesheet: None,
            templates: BTreeMap::new(),
            languages: BTreeMap::new(),
            default_language,
        }
    }
}

impl PageSettings {
    pub(in crate::config) fn resolve_paths(&mut self, folder: &Path) {
        let named = self.templates.values_mut().chain(self.languages.values_mut());
        for path in named.chain(&mut self.logo).chain(&mut self.logo_dark).chain(&mut self.stylesheet) {
            *path = folder.join(&*path);
        }
    }

    /// Reads the files and builds the theme. The files are added to `inputs`, so that a change triggers a reload.
    pub(in crate::config) fn load_theme(&self, inputs: &mut InputFiles) -> Result<Theme, Violation> {
        if self.logo_dark.is_some() && self.logo.is_none() {
            let remedy = "add `logo`, which is shown in light mode";
            return Err(Violation::error("pages.logo_dark", "`logo_dark` needs `logo`", remedy));
        }
        let logo = self.logo.as_ref().map(|path| logo_uri("pages.logo", path, inputs)).transpose()?;
        let logo_dark =
            self.logo_dark.as_ref().map(|path| logo_uri("pages.logo_dark", path, inputs)).transpose()?;
        let stylesheet = match &self.stylesheet {
            Some(path) => read_file("pages.stylesheet", path, inputs)?,
            None => String::new(),
        };
        Theme::new(Branding {
            name: self.name.clone(),
            logo,
            logo_dark,
            color: self.color,
            stylesheet,
            templates: read_files("pages.templates", &self.templates, inputs)?,
            languages: read_files("pages.languages", &self.languages, inputs)?,
            default_language: self.default_language.clone(),
        })
    }
}

fn read_file(field: &'static str, path: &Path, inputs: &mut InputFiles) -> Result<String, Violation> {
    inputs.track(path);
    let text = read_text(path, MAX_FILE_SIZE).map_err(|cause| unreadable(field, path, cause))?;
    Ok(normalize_line_endings(&text))
}

fn read_files(
    field: &'static str,
    paths: &BTreeMap<String, PathBuf>,
    inputs: &mut InputFiles,
) -> Result<BTreeMap<String, String>, Violation> {
    paths.iter().map(|(name, path)| Ok((name.clone(), read_file(field, path, inputs)?))).collect()
}

fn unreadable(field: &'static str, path: &Path, cause: impl std::fmt::Display) -> Violation {
    let remedy = "name a readable file, relative to this config file; a URL does not work here";
    Violation::error(field, format!("cannot read {}: {cause}", path.display()), remedy)
}

/// Reads a logo into a `data:` URI.
fn logo_uri(field: &'static str, path: &Path, inputs: &mut InputFiles) -> Result<String, Violation> {
    inputs.track(path);
    let file = fs::metadata(path).map_err(|cause| unreadable(field, path, cause))?;
    if !file.is_file() || file.len() > MAX_FILE_SIZE.0 as u64 {
        return Err(unreadable(field, path, format!("it is not a file of at most {MAX_FILE_SIZE}")));
    }

    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let subtype = match extension.as_str() {
        "svg" => "svg+xml",
        "jpg" => "jpeg",
        "png" | "jpeg" | "webp" | "gif" => &extension,
        _ => {
            return Err(Violation::error(
                field,
                "the logo is of an unknown type",
                "use .svg, .png, .jpg, .webp or .gif",
            ));
        }
    };
    let bytes = fs::read(path).map_err(|cause| unreadable(field, path, cause))?;
    Ok(format!("data:image/{subtype};base64,{}", STANDARD.encode(bytes)))
}
