//! `server.pages`, and the files that it names.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::{InputFiles, load::source_file::read_text},
    model::ByteSize,
    pages::{Branding, Color, Theme},
    policy::Violation,
};

/// The logo and the stylesheet are part of every page.
const MAX_FILE_SIZE: ByteSize = ByteSize(256 << 10);

/// How the login and consent pages look and speak.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PageSettings {
    /// Your organisation's name.
    pub name: String,
    /// An SVG, PNG, JPEG, WebP or GIF file of at most 256KiB.
    pub logo: Option<PathBuf>,
    /// The colour of buttons, as in "#0b57d0".
    pub color: Color,
    /// A CSS file, added after the built-in style.
    pub stylesheet: Option<PathBuf>,
    /// Files that replace the templates `layout`, `login`, `consent`, `device`, `form_post`, `logout`, `message` or `icon`.
    pub templates: BTreeMap<String, PathBuf>,
    /// Fluent files by language, as in `{de: de.ftl}`. They add a language, or reword `en` or `nl`.
    pub languages: BTreeMap<String, PathBuf>,
    /// For a visitor who asks for no language that there is.
    pub default_language: String,
}

impl Default for PageSettings {
    fn default() -> Self {
        let Branding { name, color, default_language, .. } = Branding::default();
        Self {
            name,
            logo: None,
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
        for path in named.chain(&mut self.logo).chain(&mut self.stylesheet) {
            *path = folder.join(&*path);
        }
    }

    pub(in crate::config) fn load_theme(&self, inputs: &mut InputFiles) -> Result<Theme, Violation> {
        let logo = self.logo.as_deref().map(|path| logo_uri(path, inputs)).transpose()?;
        let mut text = |field, path: &Path| {
            inputs.track(path);
            let text = read_text(path, MAX_FILE_SIZE).map_err(|cause| unreadable(field, path, cause))?;
            Ok::<_, Violation>(text.replace("\r\n", "\n").replace('\r', "\n"))
        };
        let stylesheet = self.stylesheet.as_deref().map(|path| text("pages.stylesheet", path)).transpose()?;
        let mut texts = |field, files: &BTreeMap<String, PathBuf>| {
            files
                .iter()
                .map(|(name, path)| Ok((name.clone(), text(field, path)?)))
                .collect::<Result<_, Violation>>()
        };
        Theme::new(Branding {
            name: self.name.clone(),
            logo,
            color: self.color,
            stylesheet: stylesheet.unwrap_or_default(),
            templates: texts("pages.templates", &self.templates)?,
            languages: texts("pages.languages", &self.languages)?,
            default_language: self.default_language.clone(),
        })
    }
}

fn unreadable(field: &'static str, path: &Path, cause: impl std::fmt::Display) -> Violation {
    let remedy = "name a readable file, relative to this one; pages load nothing from other hosts";
    Violation::error(field, format!("cannot read {}: {cause}", path.display()), remedy)
}

fn logo_uri(path: &Path, inputs: &mut InputFiles) -> Result<String, Violation> {
    const FIELD: &str = "pages.logo";
    inputs.track(path);
    let file = fs::metadata(path).map_err(|cause| unreadable(FIELD, path, cause))?;
    if !file.is_file() || file.len() > MAX_FILE_SIZE.0 as u64 {
        return Err(unreadable(FIELD, path, format!("it is not a file of at most {MAX_FILE_SIZE}")));
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let subtype = match extension.as_str() {
        "svg" => "svg+xml",
        "jpg" => "jpeg",
        "png" | "jpeg" | "webp" | "gif" => &extension,
        _ => {
            return Err(Violation::error(
                FIELD,
                "the logo is of an unknown type",
                "use .svg, .png, .jpg, .webp or .gif",
            ));
        }
    };
    let bytes = fs::read(path).map_err(|cause| unreadable(FIELD, path, cause))?;
    Ok(format!("data:image/{subtype};base64,{}", STANDARD.encode(bytes)))
}
