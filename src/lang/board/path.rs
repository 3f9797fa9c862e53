//! Dotted paths into a board's data.

use ecow::EcoString;

use super::cast::{MISSING, printed};
use crate::lang::{Map, Value};

/// A flat key such as `position.speed` is sought with up to this many dots.
const MAX_DOTS_IN_A_KEY: usize = 16;

/// The path with its first segment in lower case, as the other functions here take it.
pub fn normalized(path: &str) -> EcoString {
    // Backticks may stand around a whole path, and a source's name needs none.
    let path = &path.replacen('`', "", if path.starts_with('`') { 2 } else { 0 });
    let (source, rest) = path.split_at(path.find('.').unwrap_or(path.len()));
    EcoString::from(source.to_lowercase()) + rest
}

/// A path's first segment, without any backticks around it, and the rest.
pub fn split(path: &str) -> (&str, &str) {
    match path.strip_prefix('`').and_then(|rest| rest.split_once('`')) {
        Some((quoted, rest)) => (quoted, rest.strip_prefix('.').unwrap_or(rest)),
        None => path.split_once('.').unwrap_or((path, "")),
    }
}

fn member<'a>(members: &'a Map, key: &str) -> Option<&'a Value> {
    members.get(key).or_else(|| {
        members.get(
            key.contains(char::is_uppercase)
                .then(|| key.to_lowercase())?
                .as_str(),
        )
    })
}

/// Follows keys, flat or nested, and indexes from 0.
pub fn follow<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    if path.bytes().any(|byte| byte == b'`') {
        return follow(value, &path.replace('`', ""));
    }
    let onward = |value: &'a Value, end: usize| {
        path.get(end + 1..)
            .map_or(Some(value), |rest| follow(value, rest))
    };
    match value {
        Value::List(items) => {
            let digits = path
                .split('.')
                .next()
                .filter(|digits| !digits.starts_with('+'))?;
            onward(items.get(digits.parse::<usize>().ok()?)?, digits.len())
        }
        Value::Map(members) => {
            // Paths are short, so a plain loop finds their dots sooner than a search would.
            let is_dot = |at: &usize| path.as_bytes()[*at] == b'.';
            let last = (0..path.len())
                .filter(is_dot)
                .nth(MAX_DOTS_IN_A_KEY)
                .unwrap_or(path.len());
            let mut ends = [last].into_iter().chain((0..last).rev().filter(is_dot));
            ends.find_map(|end| onward(member(members, &path[..end])?, end))
        }
        _ => None,
    }
}

/// The Home Assistant entity that a path starts with, and the rest of the path.
fn entity<'a, 'p>(data: &'a Value, path: &'p str) -> Option<(Option<&'a Value>, &'p str)> {
    let (id, rest) = path.strip_prefix("home_assistant.")?.split_once('.')?;
    let found = data
        .member("home_assistant")
        .and_then(Value::as_map)
        .and_then(|entities| {
            let mut dotted = id
                .match_indices('_')
                .map(|(at, _)| format!("{}.{}", &id[..at], &id[at + 1..]));
            dotted
                .find_map(|id| entities.get(id.as_str()))
                .or_else(|| member(entities, id))
        });
    Some((found, rest))
}

/// What a formula's path leads to.
pub fn find<'a>(data: &'a Value, path: &str) -> Option<&'a Value> {
    match entity(data, path) {
        Some((entity, rest)) => follow(entity?, rest),
        None if path.contains('.') => follow(data, path),
        None => None,
    }
}

/// What `{{path}}` prints.
pub fn variable(data: &Value, path: &str) -> EcoString {
    let attribute = entity(data, path).filter(|(_, name)| *name != "state");
    let attribute =
        attribute.and_then(|(entity, name)| follow(entity?.member("attributes")?, name));
    match attribute.or_else(|| find(data, path)) {
        None | Some(Value::Null) => MISSING.into(),
        Some(Value::Number(number)) if number.fract() != 0.0 => ecow::eco_format!("{number:.1}"),
        Some(value) => printed(value).map_or(MISSING.into(), |phrase| phrase.text),
    }
}
