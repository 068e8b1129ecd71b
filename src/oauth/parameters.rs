use super::Refusal;

/// A form or a query. A parameter without a value counts as absent (RFC 6749 section 3.1).
#[derive(Clone, Default)]
pub struct Parameters {
    pairs: Vec<(String, String)>,
    /// The names in the URL to which this form was posted. They count for nothing, but may explain a refusal.
    names_in_url: Vec<String>,
}

impl Parameters {
    pub fn parse(encoded: &[u8]) -> Self {
        form_urlencoded::parse(encoded).collect()
    }

    /// This form, as it was posted to a URL with that query.
    pub fn posted_to(self, query: &Self) -> Self {
        Self { names_in_url: query.iter().map(|(name, _)| name.to_owned()).collect(), ..self }
    }

    /// Only a parameter that is read must not be repeated: unknown ones are ignored.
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

    /// Why a parameter is absent, if the caller tried to send it: in the wrong place, or in a wrong spelling.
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

    /// Adds the first mistake with one of these parameters to a refusal that their absence may have caused.
    pub fn add_hint(&self, refusal: Refusal, names: &[&str]) -> Refusal {
        match names.iter().find_map(|name| self.hint_for_missing(name)) {
            Some(mistake) => refusal.with_hint(&mistake),
            None => refusal,
        }
    }

    pub fn all<'p>(&'p self, name: &str) -> impl Iterator<Item = &'p str> {
        self.iter().filter(move |(own, _)| *own == name).map(|(_, value)| value)
    }

    /// A copy in which `name` has this value alone, or is absent.
    pub fn with(&self, name: &str, value: Option<&str>) -> Self {
        let others = self.pairs.iter().filter(|(own, _)| own != name).cloned();
        let pairs = others.chain(value.map(|value| (name.to_owned(), value.to_owned()))).collect();
        Self { pairs, names_in_url: self.names_in_url.clone() }
    }

    pub fn only(&self, names: &[&str]) -> Self {
        self.iter().filter(|(name, _)| names.contains(name)).collect()
    }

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

/// Whether `sent` is `name` but for case and punctuation, as in `grantType`, or but for `url` in place of `uri`, or
/// but for the `amp;` that is left of a link which was escaped for HTML.
fn resembles(sent: &str, name: &str) -> bool {
    let letters = |text: &str| {
        let text = text.trim_start_matches("amp;").to_ascii_lowercase();
        text.replace(['_', '-', ' ', '?'], "").replace("url", "uri")
    };
    letters(sent) == letters(name)
}

impl<Name: Into<String>, Value: Into<String>> FromIterator<(Name, Value)> for Parameters {
    fn from_iter<I: IntoIterator<Item = (Name, Value)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter().map(|(name, value)| (name.into(), value.into()));
        let pairs = pairs.filter(|(_, value): &(String, String)| !value.is_empty()).collect();
        Self { pairs, names_in_url: Vec::new() }
    }
}
