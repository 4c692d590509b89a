//! Serde's view of the tree: it matches keys loosely, refuses unknown ones whatever the target
//! type asks for, and words its complaints for people who do not write Rust.

use std::fmt::Display;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, Error, Expected, IntoDeserializer, Unexpected, Visitor};

use super::error::advice;
use super::tree::{Node, Problem, Value, fold};

impl Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self {
            line: None,
            message: message.to_string(),
        }
    }

    fn invalid_type(found: Unexpected, wanted: &dyn Expected) -> Self {
        let wanted = wanted.to_string();
        let wanted = match wanted.as_str() {
            "f32" | "f64" => "a number",
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" => "a whole number from 0 to 4294967295",
            "u64" | "usize" => "a whole number, 0 or more",
            "i32" | "i64" => "a whole number",
            "a sequence" => "a list, as [...] or as [[...]] sections",
            "a string" => "text in quotes",
            other if other.starts_with("struct ") => "a table of keys",
            other => other,
        };
        match found {
            Unexpected::Map => Self::custom(format!("expected {wanted}, found a table")),
            Unexpected::Seq => Self::custom(format!("expected {wanted}, found a list")),
            _ => Self::custom(format!("expected {wanted}, found {found}")),
        }
    }

    fn invalid_value(found: Unexpected, wanted: &dyn Expected) -> Self {
        Self::invalid_type(found, wanted)
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format!("the key `{key}` is missing"))
    }
}

impl Node {
    /// Gives a problem this value's key and line, unless it has those of a value inside.
    fn locate(&self, problem: Problem) -> Problem {
        if problem.line.is_some() || self.line.is_none() {
            return problem;
        }
        Problem {
            line: self.line,
            message: format!("`{}`: {}", self.key, problem.message),
        }
    }
}

/// The one of `names` that `written` stands for.
fn choose(written: &str, names: &[&'static str], what: &str) -> Result<&'static str, Problem> {
    let folded = fold(written);
    let found = names.iter().find(|name| fold(name) == folded);
    found.copied().ok_or_else(|| {
        let advice = advice(written, names, &format!("the {what}s here"));
        Problem::custom(format!("unknown {what} `{written:.60}`; {advice}"))
    })
}

/// A table's entries under their right names.
fn named<'a>(
    entries: impl Iterator<Item = &'a Node>,
    names: &[&'static str],
) -> Result<Vec<(&'static str, &'a Node)>, Problem> {
    entries
        .map(|entry| match choose(&entry.key, names, "key") {
            Ok(name) => Ok((name, entry)),
            Err(problem) => Err(Problem {
                line: entry.line,
                ..problem
            }),
        })
        .collect()
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Integer(number) => visitor.visit_i64(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Text(text) => visitor.visit_str(text),
            Value::List(items) => SeqDeserializer::new(items.iter()).deserialize_any(visitor),
            Value::Table(entries) => {
                let entries = entries.iter().map(|entry| (entry.key.as_str(), entry));
                MapDeserializer::new(entries).deserialize_any(visitor)
            }
        }
        .map_err(|problem| self.locate(problem))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor
            .visit_some(self)
            .map_err(|problem| self.locate(problem))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let entries = match &self.value {
            Value::Table(entries) => entries,
            // Serde would take a list for the fields in order, and make that order part of the format.
            Value::List(_) => {
                return Err(self.locate(Problem::invalid_type(Unexpected::Seq, &visitor)));
            }
            _ => return self.deserialize_any(visitor),
        };
        // The version has been checked already, so a type need not have a field for it.
        let skip_version = self.line.is_none() && !fields.contains(&"version");
        let entries = entries
            .iter()
            .filter(|entry| !(skip_version && entry.key == "version"));
        MapDeserializer::new(named(entries, fields)?.into_iter())
            .deserialize_any(visitor)
            .map_err(|problem| self.locate(problem))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Text(text) => choose(text, variants, "value")
                .and_then(|name| visitor.visit_enum(name.into_deserializer())),
            Value::Table(entries) if entries.len() == 1 => {
                let entry = MapDeserializer::new(named(entries.iter(), variants)?.into_iter());
                visitor.visit_enum(MapAccessDeserializer::new(entry))
            }
            _ => Err(Problem::custom(format!(
                "expected one of {}",
                variants.join(", ")
            ))),
        }
        .map_err(|problem| self.locate(problem))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map identifier ignored_any
    }
}

impl IntoDeserializer<'_, Problem> for &Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
