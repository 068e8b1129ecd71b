//! The parameters of a request, with hints for clients that misspell or misplace one.

use super::Refusal;

/// A form or a query. A parameter without a value counts as absent (RFC 6749 section 3.1).
#[derive(Clone, Default)]
pub struct Parameters {
    pairs: Vec<(String, String)>,
    /// The parameter names in the URL that this form was posted to. They are used only for hints.
    names_in_url: Vec<String>,
}

impl Parameters {
    pub fn parse(encoded: &[u8]) -> Self {
        form_urlencoded::parse(encoded).collect()
    }

    /// Records the query of the URL that this form was posted to.
    pub fn with_url_query_for_hints(self, query: &Self) -> Self {
        Self { names_in_url: query.iter().map(|(name, _)| name.to_owned()).collect(), ..self }
    }

    /// Returns a parameter's value, and refuses a repeated parameter (RFC 6749 section 3.1). A parameter that is
    /// never read may be repeated.
    pub fn get(&self, name: &str) -> Result<Option<&str>, Refusal> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(Refusal::invalid_request(format!("the parameter {name} is repeated"))),
        }
    }

    pub fn require(&self, name: &str) -> Result<&str, Refusal> {
        self.get(name)?.ok_or_else(|| {
            let cause =
                self.hint_for_missing(name).unwrap_or_else(|| format!("the parameter {name} is missing"));
            Refusal::invalid_request(cause)
        })
    }

    /// Explains why a parameter is missing, if the caller sent it in the URL or misspelt it.
    pub fn hint_for_missing(&self, name: &str) -> Option<String> {
        if self.all(name).next().is_some() {
            return None;
        }
        if self.names_in_url.iter().any(|sent| resembles(sent, name)) {
            return Some(format!("the parameter {name} is in the URL, and must be in the body of a POST"));
        }
        let (sent, _) = self.iter().find(|(sent, _)| resembles(sent, name))?;
        Some(format!("the parameter '{sent}' must be spelt {name}"))
    }

    /// Adds a hint to a refusal, if one of these parameters is missing because it is misplaced or misspelt.
    pub fn add_hint(&self, refusal: Refusal, names: &[&str]) -> Refusal {
        match names.iter().find_map(|name| self.hint_for_missing(name)) {
            Some(hint) => refusal.with_hint(&hint),
            None => refusal,
        }
    }

    pub fn all<'p>(&'p self, name: &str) -> impl Iterator<Item = &'p str> {
        self.iter().filter(move |(key, _)| *key == name).map(|(_, value)| value)
    }

    /// A copy in which `name` has only this value. `None` removes the parameter.
    pub fn with(&self, name: &str, value: Option<&str>) -> Self {
        let others = self.pairs.iter().filter(|(key, _)| key != name).cloned();
        let pairs = others.chain(value.map(|value| (name.to_owned(), value.to_owned()))).collect();
        Self { pairs, names_in_url: self.names_in_url.clone() }
    }

    /// A copy with only these parameters.
    pub fn only(&self, names: &[&str]) -> Self {
        self.iter().filter(|(name, _)| names.contains(name)).collect()
    }

    /// A copy without these parameters.
    pub fn without(&self, names: &[&str]) -> Self {
        self.iter().filter(|(name, _)| !names.contains(name)).collect()
    }

    pub fn encode(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(self.iter()).finish()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// Whether `sent` is a misspelling of `name`: other case or punctuation, as in `grantType`; `url` for `uri`; or a
/// leading `amp;` from a link that was escaped for HTML.
fn resembles(sent: &str, name: &str) -> bool {
    let normalize = |text: &str| {
        let text = text.trim_start_matches("amp;").to_ascii_lowercase();
        text.replace(['_', '-', ' ', '?'], "").replace("url", "uri")
    };
    normalize(sent) == normalize(name)
}

impl<Name: Into<String>, Value: Into<String>> FromIterator<(Name, Value)> for Parameters {
    fn from_iter<I: IntoIterator<Item = (Name, Value)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter().map(|(name, value)| (name.into(), value.into()));
        let pairs = pairs.filter(|(_, value): &(String, String)| !value.is_empty()).collect();
        Self { pairs, names_in_url: Vec::new() }
    }
}
