//! Fields that are read and never sent, and what is sent in their place.

use indexmap::IndexSet;

use crate::engine::advisory::{Advice, Advisory, quoted};
use crate::engine::ruleset::{RuleSet, Source};
use crate::lang::{Input, Slot, Slots, Value, geo, nearest};
use crate::message::reading;

/// Looking through a message's names costs a full parse, so it is done for no more messages than this.
const MAX_INSPECTIONS: u32 = 2000;
/// The first messages are all looked at; after them, those with a new key and one at each doubling.
const ALWAYS_INSPECTED: u64 = 32;
const MAX_NAMES: usize = 1000;

pub struct Names {
    /// Fields that no inspected message has had.
    unseen: Vec<Slot>,
    /// The names that inspected messages have had.
    sent: IndexSet<String>,
    messages: u64,
    inspections: u32,
}

impl Names {
    pub fn new(source: &Source) -> Names {
        // Many devices send no time, and `timestamp` reads well without one.
        let is_awaited = |slot, name: &str| {
            name != "timestamp"
                && !source.is_computed(name)
                && Some(slot) != source.compiled.unheeded_validity
        };
        let unseen = source
            .schema
            .fields()
            .filter(|(slot, name)| is_awaited(*slot, name));
        Names {
            unseen: unseen.map(|(slot, _)| slot).collect(),
            sent: IndexSet::new(),
            messages: 0,
            inspections: 0,
        }
    }

    /// Counts a message, and says whether to call [`Names::inspect`] for it.
    #[inline]
    pub fn wants_to_inspect(&mut self, has_new_key: bool) -> bool {
        self.messages += 1;
        !self.unseen.is_empty()
            && self.inspections < MAX_INSPECTIONS
            && (has_new_key || self.messages <= ALWAYS_INSPECTED || self.messages.is_power_of_two())
    }

    /// Looks for the fields that have never been seen among what a message does have.
    #[cold]
    pub fn inspect(
        &mut self,
        source: &Source,
        message: &Value,
        slots: &Slots,
        advisory: &mut Advisory,
    ) {
        self.inspections += 1;
        // One that was sent and then dropped, as by `numbers`, has advice of its own.
        self.unseen.retain(|slot| {
            !slots.is_present(*slot) && message.field(source.field_name(*slot)).is_none()
        });
        let all = self.note(message);
        let unread = all.iter().filter(|name| {
            source
                .schema
                .find(&Input::Field(name.as_str().into()))
                .is_none()
        });
        let unread = Vec::from_iter(unread.cloned());
        let position =
            position_fields(message, &all).filter(|_| source.decoding.position.is_empty());
        self.unseen.retain(|slot| {
            let wanted = source.field_name(*slot);
            let advice = match &position {
                Some(fields) if geo::POSITION[..2].contains(&wanted) => {
                    Some(position_elsewhere(fields))
                }
                Some(_) if wanted == geo::POSITION[2] => None,
                _ => inside_text(wanted, message, &all).or_else(|| misspelt(wanted, &unread)),
            };
            let is_explained = advice.is_some();
            advice
                .into_iter()
                .for_each(|advice| advisory.give(advice.of_source(&source.name)));
            !is_explained
        });
    }

    /// Remembers a message's names, and gives them.
    pub fn note(&mut self, message: &Value) -> Vec<String> {
        let mut names = Vec::new();
        gather_names("", message, &mut names);
        self.sent
            .extend(names.iter().take(2 * MAX_NAMES - self.sent.len()).cloned());
        names
    }

    /// Of the names that have been sent, the most like this one, with its likeness from 0 to 1.
    fn nearest(&self, wanted: &str) -> Option<(f64, &str)> {
        let likeness =
            |name: &str| strsim::jaro_winkler(&name.to_lowercase(), &wanted.to_lowercase());
        let others = self
            .sent
            .iter()
            .filter(|name| *name != wanted && *name != "timestamp");
        others
            .map(|name| (likeness(name), name.as_str()))
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

/// All advice about one absent field is one piece, whatever has shown it.
fn about_absent(field: &str, seen: &str, fix: &str) -> Advice {
    let subject = if geo::POSITION.contains(&field) {
        "position"
    } else {
        field
    };
    Advice::new("absent_field", subject, seen, fix)
}

/// `effect` is what has come of the field's absence, and `otherwise` what to do if its name is right.
pub fn absent_field(
    source: &Source,
    names: &Names,
    field: &str,
    effect: &str,
    otherwise: &str,
) -> Advice {
    let fix = match names.nearest(field) {
        Some((0.75.., near)) => format!(
            "the nearest field that is sent is {}: read that, or {otherwise}",
            quoted(near)
        ),
        Some((_, near)) => format!(
            "nothing like it is sent, the nearest being {}: {otherwise}",
            quoted(near)
        ),
        None => otherwise.into(),
    };
    about_absent(field, &format!("{effect}, as `{field}` is absent"), &fix).of_source(&source.name)
}

fn misspelt(wanted: &str, names: &[String]) -> Option<Advice> {
    let meant = likely_meant(wanted, names)?;
    let is_plain = meant.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && meant
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '.'));
    let fix = if is_plain {
        "read that name"
    } else {
        "read that name, between backticks"
    };
    Some(about_absent(
        wanted,
        &format!("`{wanted}` is read but absent, and the message has `{meant}`"),
        fix,
    ))
}

fn inside_text(wanted: &str, message: &Value, names: &[String]) -> Option<Advice> {
    names.iter().find_map(|name| {
        let text = message
            .field(name)?
            .as_text()
            .filter(|text| text.trim_start().starts_with('{'))?;
        let inner = wanted
            .strip_prefix(name)
            .and_then(|rest| rest.strip_prefix('.'))
            .unwrap_or(wanted);
        let json = Value::from_json(text).ok()?;
        json.field(inner)?;
        let key = if json.member(inner).is_some() {
            inner.into()
        } else {
            format!("/{}", inner.replace('.', "/"))
        };
        let seen =
            format!("`{wanted}` is read but absent, and `{name}` is text that holds it as JSON");
        Some(about_absent(
            wanted,
            &seen,
            &format!("write fromjson({name})['{key}']"),
        ))
    })
}

/// The likes of `lat` and `lon`, or of `latlng`.
fn position_fields<'a>(message: &Value, names: &'a [String]) -> Option<Vec<&'a String>> {
    let ending_in = |words: &'static [&str]| {
        names.iter().filter(|name| {
            let name = name.to_lowercase();
            words.contains(&name.rsplit(['.', '_', '-', '/']).next().unwrap_or_default())
        })
    };
    let is_degrees = |name: &&String| message.field(name).and_then(reading::degrees).is_some();
    let is_pair = |name: &&String| {
        message
            .field(name)
            .and_then(Value::as_text)
            .and_then(reading::coordinates)
            .is_some()
    };
    let latitude = ending_in(&["lat", "latitude"]).find(is_degrees);
    let longitude = ending_in(&["lon", "lng", "long", "longitude"]).find(is_degrees);
    match latitude.zip(longitude) {
        Some(both) => Some(vec![both.0, both.1]),
        None => ending_in(&[
            "latlng",
            "latlon",
            "latlong",
            "location",
            "loc",
            "gps",
            "coordinates",
            "coords",
            "position",
            "pos",
        ])
        .find(is_pair)
        .map(|name| vec![name]),
    }
}

fn position_elsewhere(fields: &[&String]) -> Advice {
    let written = match fields {
        [both] => format!("{both:?}"),
        pair => format!("{pair:?}"),
    };
    let seen = "a position is needed, and the message has one only under other names than `position.latitude` and `position.longitude`";
    about_absent(
        geo::POSITION[0],
        seen,
        &format!("add position = {written} to the source"),
    )
}

impl RuleSet {
    /// Keys that expressions read and no device's configured metadata has, each with the one that was likely meant.
    pub fn misspelt_metadata(&self) -> Vec<(&str, String)> {
        let mut names = Vec::new();
        let configured = || self.metadata.values().chain(&self.default_metadata);
        configured().for_each(|metadata| gather_names("", metadata, &mut names));
        let keys = self
            .sources
            .iter()
            .flat_map(|source| source.schema.inputs())
            .filter_map(|(_, input)| match input {
                Input::Metadata(key) if configured().all(|metadata| metadata.at(key).is_none()) => {
                    Some(key.as_str())
                }
                _ => None,
            });
        keys.filter_map(|key| Some((key, likely_meant(key, &names)?.to_owned())))
            .collect()
    }
}

fn gather_names(prefix: &str, object: &Value, names: &mut Vec<String>) {
    for (key, value) in object.as_map().into_iter().flatten() {
        if names.len() < MAX_NAMES && prefix.len() + key.len() <= 200 {
            names.push(format!("{prefix}{key}"));
            gather_names(&format!("{prefix}{key}."), value, names);
        }
    }
}

/// The name that differs from `wanted` only in case or punctuation, in the objects around it, or by a slip of the hand.
fn likely_meant<'a>(wanted: &str, names: &'a [String]) -> Option<&'a str> {
    let letters = |name: &str| {
        name.to_lowercase()
            .replace(|c: char| !c.is_alphanumeric(), "")
    };
    let digits = |name: &str| name.replace(|c: char| !c.is_ascii_digit(), "");
    let (names, plain) = (names.iter().map(String::as_str), letters(wanted));
    let ends_with_it = |name: &&str| {
        name.match_indices('.')
            .any(|(dot, _)| letters(&name[dot..]) == plain)
    };
    // `ain.1` is not a misspelling of `ain.2`, nor `x` of `y`, nor `position.altitude` of `position.latitude`.
    let is_slip = |name: &&str| {
        let is_sibling = [*name, wanted].iter().all(|name| name.ends_with("itude"));
        plain.len() > 3
            && digits(name) == digits(wanted)
            && !is_sibling
            && strsim::osa_distance(&letters(name), &plain) <= 1 + plain.len() / 16
    };
    // `DS18B20-1.Temperature` without backticks reads as `DS18B20` minus something.
    let is_cut_short = |name: &&str| {
        name.strip_prefix(wanted)
            .is_some_and(|rest| rest.starts_with(['-', ':']))
    };
    (names.clone().find(|name| letters(name) == plain))
        .or_else(|| names.clone().find(ends_with_it))
        .or_else(|| nearest(wanted, names.clone().filter(is_slip)))
        .or_else(|| names.clone().find(is_cut_short))
}
