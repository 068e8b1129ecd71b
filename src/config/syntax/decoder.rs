//! A serde deserializer over nodes.
//!
//! Where a type expects a string, it gets the text as it was typed, so `00123` and `no` stay text. A key with
//! nothing after it counts as absent.

use serde::{
    Deserializer,
    de::{DeserializeOwned, DeserializeSeed, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor},
    forward_to_deserialize_any,
};

use super::{
    Node, SyntaxError,
    node::{MapEntry, NodeValue, ScalarType},
};
use crate::policy::{closest_match, suggest_one_of};

type Result<T> = std::result::Result<T, SyntaxError>;

/// Decodes a node. An unknown key is an error.
pub fn decode<T: DeserializeOwned>(node: &Node) -> Result<T> {
    decode_allowing_keys(node, &[])
}

/// Decodes a mapping that may also have the keys `siblings`, which another type decodes with `decode_known_keys`.
pub fn decode_allowing_keys<T: DeserializeOwned>(node: &Node, siblings: &[&str]) -> Result<T> {
    T::deserialize(Decoder { node, siblings: Some(siblings) })
        .map_err(|error| error.or_position(node.position))
}

/// Decodes the keys of a mapping that `T` knows, and ignores the others.
pub fn decode_known_keys<T: DeserializeOwned>(node: &Node) -> Result<T> {
    T::deserialize(Decoder { node, siblings: None }).map_err(|error| error.or_position(node.position))
}

/// Whether the key starts with `x-`. Grantry ignores such keys, so users can keep YAML anchors under them.
pub fn is_extension_key(key: &str) -> bool {
    key.starts_with("x-")
}

fn decode_child<'de, S: DeserializeSeed<'de>>(seed: S, node: &Node) -> Result<S::Value> {
    seed.deserialize(Decoder { node, siblings: Some(&[]) }).map_err(|error| error.or_position(node.position))
}

struct Decoder<'a> {
    node: &'a Node,
    /// The keys that are allowed besides the fields of the struct. `None` allows any key.
    siblings: Option<&'a [&'a str]>,
}

/// Defines the methods for integers. A template expands to text, which is parsed where a number is expected.
macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.node.template().and(self.node.text()).and_then(|text| text.parse().ok()) {
                Some(number) => visitor.visit_i64(number),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Decoder<'_> {
    type Error = SyntaxError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.node.value {
            NodeValue::Null { .. } => visitor.visit_unit(),
            NodeValue::Scalar(text, ScalarType::Text) => visitor.visit_str(text),
            NodeValue::Scalar(_, ScalarType::Bool(value)) => visitor.visit_bool(*value),
            NodeValue::Scalar(_, ScalarType::Integer(value)) => visitor.visit_i64(*value),
            NodeValue::Scalar(_, ScalarType::Float(value)) => visitor.visit_f64(*value),
            NodeValue::List(items) => visitor.visit_seq(ListAccess(items.iter())),
            NodeValue::Map(entries) => {
                visitor.visit_map(MappingAccess { rest: entries.iter(), current: None })
            }
            NodeValue::Template(template) => match &template.expansion {
                Ok(node) => Decoder { node, ..self }.deserialize_any(visitor),
                Err(error) => Err(error.clone()),
            },
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.node.entries() {
            Some(entries) => visitor.visit_map(MappingAccess { rest: entries.iter(), current: None }),
            None => self.deserialize_any(visitor),
        }
    }

    whole_numbers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i64);

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.node.text() {
            Some(text) => visitor.visit_str(text),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.node.text().and_then(|text| text.to_ascii_lowercase().parse().ok()) {
            Some(value) => visitor.visit_bool(value),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.node.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        match self.node.text() {
            Some(text) => visitor.visit_enum(text.into_deserializer()),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, fields: &[&str], visitor: V) -> Result<V::Value> {
        let entries = match &self.node.value {
            NodeValue::Map(entries) => entries,
            NodeValue::Template(template) => &template.entries,
            // Without this arm, serde would fill the fields from the items of a list, in their order.
            NodeValue::List(_) => return Err(Error::invalid_type(serde::de::Unexpected::Seq, &visitor)),
            _ => return self.deserialize_any(visitor),
        };
        if let Some(siblings) = self.siblings {
            let is_known =
                |key: &str| fields.contains(&key) || siblings.contains(&key) || is_extension_key(key);
            if let Some(entry) = entries.iter().find(|entry| !is_known(&entry.key)) {
                return Err(unknown_key(entry, &[fields, siblings].concat()));
            }
        }

        let rest = entries.iter().filter(|entry| !entry.value.is_null() && fields.contains(&&*entry.key));
        visitor.visit_map(MappingAccess { rest, current: None })
    }

    forward_to_deserialize_any! {
        i8 i16 i32 f32 f64 char bytes byte_buf unit unit_struct seq tuple tuple_struct identifier ignored_any
    }
}

/// The error for a key that is not among `known_keys`. A misplaced comma, or a missing space after a colon, turns a
/// secret into a key or a part of one. The message does not quote a key that may have come about in that way.
fn unknown_key(entry: &MapEntry, known_keys: &[&str]) -> SyntaxError {
    let key = &entry.key;
    let first_word = key.split([':', ' ', '=']).next().unwrap_or_default();
    let message = if first_word.len() < key.len() {
        format!("unknown key \"{first_word}...\"; a key is followed by a colon and a space")
    } else if entry.value.is_null() && closest_match(first_word, known_keys.iter().copied()).is_none() {
        "unknown key, without a value; text with a comma needs quotes".into()
    } else {
        format!("unknown key {key:?}")
    };
    SyntaxError::new(entry.key_position, message, suggest_one_of(first_word, known_keys))
}

struct ListAccess<'a>(std::slice::Iter<'a, Node>);

impl<'de> SeqAccess<'de> for ListAccess<'_> {
    type Error = SyntaxError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.0.next().map(|item| decode_child(seed, item)).transpose()
    }
}

struct MappingAccess<'a, I> {
    rest: I,
    current: Option<&'a Node>,
}

impl<'a, 'de, I: Iterator<Item = &'a MapEntry>> MapAccess<'de> for MappingAccess<'a, I> {
    type Error = SyntaxError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some(entry) = self.rest.next() else { return Ok(None) };
        self.current = Some(&entry.value);
        seed.deserialize((*entry.key).into_deserializer())
            .map(Some)
            .map_err(|error: SyntaxError| error.or_position(entry.key_position))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        decode_child(seed, self.current.take().ok_or_else(|| Error::custom("a value has no key"))?)
    }
}
