//! The pages' translations, in the Fluent format.

use std::collections::BTreeMap;

use fluent_bundle::{FluentArgs, FluentResource, concurrent::FluentBundle};
use unic_langid::LanguageIdentifier;

use crate::policy::Violation;

/// The tag of the language that has every message.
pub const ENGLISH: &str = "en";
const BUILT_IN: [(&str, &str); 2] =
    [(ENGLISH, include_str!("languages/en.ftl")), ("nl", include_str!("languages/nl.ftl"))];

/// The messages of every built-in and configured language.
pub struct Translations {
    /// By language tag, in lowercase and with hyphens.
    bundles: BTreeMap<String, FluentBundle<FluentResource>>,
    pub default: String,
}

/// The normalised tag and its shorter forms: `en_US_east` gives `en-us-east`, `en-us` and `en`.
pub fn language_fallbacks(tag: &str) -> impl Iterator<Item = String> + use<> {
    const LONGEST_TAG: usize = 35;
    let tag = tag[..tag.floor_char_boundary(LONGEST_TAG)].trim().to_lowercase().replace('_', "-");
    std::iter::successors(Some(tag), |tag| Some(tag.rsplit_once('-')?.0.to_owned()))
}

/// The ids of all built-in messages.
pub fn english_ids() -> impl Iterator<Item = &'static str> {
    BUILT_IN[0].1.lines().filter_map(|line| Some(line.split_once(" = ")?.0))
}

/// The names of the variables in a message's Fluent source, such as `client` in `Allow { $client }?`.
fn variable_names(source: &str) -> impl Iterator<Item = &str> {
    source.split("{ $").skip(1).filter_map(|rest| Some(rest.split_once(" }")?.0))
}

fn line_number(source: &str, byte_offset: usize) -> usize {
    source.bytes().take(byte_offset).filter(|byte| *byte == b'\n').count() + 1
}

impl Translations {
    /// `added` maps language tags to Fluent sources. Their messages override the built-in ones.
    pub fn new(added: &BTreeMap<String, String>, default: &str) -> Result<Self, Violation> {
        let mut bundles = BTreeMap::new();
        for (tag, source) in
            BUILT_IN.into_iter().chain(added.iter().map(|(tag, source)| (tag.as_str(), source.as_str())))
        {
            let refuse =
                |message: String, remedy| Violation::error("pages.languages", message, remedy).at_item(tag);
            let is_tag = |tag: &String| tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            let language =
                language_fallbacks(tag).last().and_then(|primary| primary.parse::<LanguageIdentifier>().ok());
            let Some((key, language)) = language_fallbacks(tag).next().filter(is_tag).zip(language) else {
                return Err(refuse(format!("{tag:?} is no language tag"), "write it as in de or pt-BR"));
            };

            let resource = FluentResource::try_new(source.to_owned()).map_err(|(_, errors)| {
                let location = match errors.first() {
                    Some(error) => format!(" at line {}: {error}", line_number(source, error.pos.start)),
                    None => String::new(),
                };
                refuse(
                    format!("the file for {tag:?} is not valid Fluent{location}"),
                    "write each message as `id = text`",
                )
            })?;
            let bundle = bundles.entry(key).or_insert_with(|| FluentBundle::new_concurrent(vec![language]));
            // By default, Fluent puts invisible Unicode direction marks around each argument.
            bundle.set_use_isolating(false);
            bundle.add_resource_overriding(resource);
        }

        let Some(default) = language_fallbacks(default).find(|tag| bundles.contains_key(tag)) else {
            let remedy = "use en or nl, or add its file under `languages`";
            return Err(Violation::error(
                "pages.default_language",
                format!("there is no language {default:?}"),
                remedy,
            ));
        };
        Ok(Self { bundles, default })
    }

    pub fn tags(&self) -> impl Iterator<Item = &str> {
        self.bundles.keys().map(String::as_str)
    }

    pub fn choose<'w>(&self, wanted: impl IntoIterator<Item = &'w str>) -> String {
        let mut candidates = wanted.into_iter().flat_map(language_fallbacks);
        candidates.find(|tag| self.bundles.contains_key(tag)).unwrap_or_else(|| self.default.clone())
    }

    /// The messages whose ids start with one of `prefixes`, for a script. Each variable is left as `{name}`, which the
    /// script replaces.
    pub fn for_script(&self, language: &str, prefixes: &[&str]) -> BTreeMap<&'static str, String> {
        let mut messages = BTreeMap::new();
        for (id, source) in BUILT_IN[0].1.lines().filter_map(|line| line.split_once(" = ")) {
            if !prefixes.iter().any(|prefix| id.starts_with(prefix)) {
                continue;
            }
            let placeholders: Vec<_> =
                variable_names(source).map(|name| (name, format!("{{{name}}}"))).collect();
            messages.extend(self.format(language, id, &placeholders).map(|text| (id, text)));
        }
        messages
    }

    /// Formats a message. If it is missing or broken in `language`, it comes from the default language or from
    /// English.
    pub fn format(&self, language: &str, id: &str, arguments: &[(&str, String)]) -> Option<String> {
        let arguments: FluentArgs<'_> =
            arguments.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let mut tags = [language, &self.default, ENGLISH].into_iter().flat_map(language_fallbacks);
        tags.find_map(|tag| {
            let bundle = self.bundles.get(&tag)?;
            let mut errors = Vec::new();
            let text = bundle.format_pattern(bundle.get_message(id)?.value()?, Some(&arguments), &mut errors);
            errors.is_empty().then(|| text.into_owned())
        })
    }
}
