//! The one value type of every dialect.

use std::sync::Arc;

use ecow::EcoString;
use indexmap::IndexMap;

use super::Date;
use super::interpreter::Closure;

/// An object's members, in the order they were written.
pub type Map = IndexMap<EcoString, Value, foldhash::fast::RandomState>;

/// Up to here a double holds every integer.
pub const EXACT_INTEGERS: u64 = 1 << 53;

/// A value. Cloning one never copies its content. It serializes as JSON, or compactly in a binary format.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    /// Always finite.
    Number(f64),
    /// An integer too large for a double. It keeps every digit until it is computed with.
    Integer {
        negative: bool,
        magnitude: u64,
    },
    Text(EcoString),
    List(Arc<Vec<Value>>),
    Map(Arc<Map>),
    Closure(Arc<Closure>),
    /// Text with tiles or row breaks, which only a board formula can make.
    Markup(EcoString),
    Date(Date),
}

impl Value {
    pub fn integer(negative: bool, magnitude: u64) -> Value {
        match (magnitude <= EXACT_INTEGERS, negative) {
            (true, true) => Value::Number(-(magnitude as f64)),
            (true, false) => Value::Number(magnitude as f64),
            (false, _) => Value::Integer {
                negative,
                magnitude,
            },
        }
    }

    /// The value as a double, if it is a number. Nothing is cast.
    pub fn as_number(&self) -> Option<f64> {
        match *self {
            Value::Number(number) => Some(number),
            Value::Integer {
                negative,
                magnitude,
            } => Some(if negative {
                -(magnitude as f64)
            } else {
                magnitude as f64
            }),
            _ => None,
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        match self {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_list(&self) -> Option<&[Value]> {
        match self {
            Value::List(items) => Some(items),
            _ => None,
        }
    }

    pub fn as_map(&self) -> Option<&Map> {
        match self {
            Value::Map(members) => Some(members),
            _ => None,
        }
    }

    /// One member of an object; dots in the key are literal.
    pub fn member(&self, key: &str) -> Option<&Value> {
        self.as_map()?.get(key)
    }

    /// A dotted name: the exact key, else the longest prefix that names an object which holds the rest.
    pub fn field(&self, name: &str) -> Option<&Value> {
        let members = self.as_map()?;
        members.get(name).or_else(|| {
            name.rmatch_indices('.')
                .find_map(|(dot, _)| members.get(&name[..dot])?.field(&name[dot + 1..]))
        })
    }

    /// An RFC 6901 path of keys and indexes.
    pub fn pointer(&self, path: &str) -> Option<&Value> {
        jsonptr::Pointer::parse(path)
            .ok()?
            .tokens()
            .try_fold(self, |value, token| match value {
                Value::List(items) => items.get(token.to_index().ok()?.for_len(items.len()).ok()?),
                _ => value.member(&token.decoded()),
            })
    }

    /// A `/` path or a dotted name, as `metadata()` takes them.
    pub fn at(&self, path: &str) -> Option<&Value> {
        if path.starts_with('/') {
            self.pointer(path)
        } else {
            self.field(path)
        }
    }

    /// With the members of `newer` in place of its own, at every depth.
    pub fn overlaid(&self, newer: &Value) -> Value {
        let (Value::Map(old), Value::Map(new)) = (self, newer) else {
            return newer.clone();
        };
        let mut members = Map::clone(old);
        for (key, value) in new.iter() {
            members.insert(
                key.clone(),
                old.get(key)
                    .map_or_else(|| value.clone(), |old| old.overlaid(value)),
            );
        }
        members.into()
    }

    /// With a dotted name set where [`Value::field`] finds it, or without a value removed from there.
    pub fn set_field(&mut self, name: &str, value: Option<Value>) {
        let Value::Map(members) = self else { return };
        let members = Arc::make_mut(members);
        let is_object = |dot: &usize| {
            members
                .get(&name[..*dot])
                .is_some_and(|outer| outer.as_map().is_some())
        };
        let dot = name
            .rmatch_indices('.')
            .map(|(dot, _)| dot)
            .find(is_object)
            .filter(|_| !members.contains_key(name));
        match (dot, value) {
            (Some(dot), value) => members[&name[..dot]].set_field(&name[dot + 1..], value),
            (None, Some(value)) => _ = members.insert(name.into(), value),
            (None, None) => _ = members.shift_remove(name),
        }
    }

    pub fn from_json(text: &str) -> serde_json::Result<Value> {
        serde_json::from_str(text)
    }

    /// Compact JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every value has a JSON form")
    }

    /// What to call the value's type in a message.
    pub fn type_name(&self) -> &'static str {
        match self {
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Number(_) | Value::Integer { .. } => "a number",
            Value::Text(_) | Value::Markup(_) => "text",
            Value::Date(_) => "a date",
            Value::List(_) => "an array",
            Value::Map(_) => "an object",
            Value::Closure(_) => "a function",
        }
    }

    /// Roughly the bytes that the value holds, for limits.
    pub fn weight(&self) -> usize {
        size_of::<Value>()
            + match self {
                Value::Text(text) | Value::Markup(text) => text.len(),
                Value::List(items) => items.iter().map(Value::weight).sum(),
                Value::Map(members) => members
                    .iter()
                    .map(|(key, value)| key.len() + value.weight())
                    .sum(),
                _ => 0,
            }
    }

    /// Levels of arrays and objects; 0 for a scalar.
    pub fn depth(&self) -> usize {
        match self {
            Value::List(items) => 1 + items.iter().map(Value::depth).max().unwrap_or(0),
            Value::Map(members) => 1 + members.values().map(Value::depth).max().unwrap_or(0),
            _ => 0,
        }
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Value {
        Value::Bool(flag)
    }
}

/// For numbers known to be finite; results of arithmetic go through [`super::fault::finite`].
impl From<f64> for Value {
    fn from(number: f64) -> Value {
        Value::Number(number)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::Text(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::Text(text.into())
    }
}

impl From<Vec<Value>> for Value {
    fn from(items: Vec<Value>) -> Value {
        Value::List(Arc::new(items))
    }
}

impl From<Map> for Value {
    fn from(members: Map) -> Value {
        Value::Map(Arc::new(members))
    }
}

impl<K: Into<EcoString>> FromIterator<(K, Value)> for Value {
    fn from_iter<I: IntoIterator<Item = (K, Value)>>(members: I) -> Value {
        members
            .into_iter()
            .map(|(key, value)| (key.into(), value))
            .collect::<Map>()
            .into()
    }
}
