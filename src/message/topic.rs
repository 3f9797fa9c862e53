//! Topic filters, and the subscriptions that cover them.

use std::borrow::Cow;
use std::fmt;

use crate::lang::Diagnostic;

/// Alternatives that would need more subscriptions than this are subscribed to as `+`.
const MAX_EXPANSION: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Level {
    /// One word, or flespi's alternatives: `a,b`.
    Words(Vec<String>),
    Any,
    Device,
    Field,
    Rest,
    /// `{device#}`: one level or more.
    DeviceRest,
}

impl Level {
    fn is_rest(&self) -> bool {
        matches!(self, Level::Rest | Level::DeviceRest)
    }

    fn is_device(&self) -> bool {
        matches!(self, Level::Device | Level::DeviceRest)
    }
}

/// An MQTT filter, which may also hold `{device}`, `{field}` and alternatives, and start with `$share/group/`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicFilter {
    share: Option<String>,
    levels: Vec<Level>,
    device_levels: usize,
    /// The text before and after `{device}`, if all else is single words, as in most filters.
    around_device: Option<(String, String)>,
}

fn around_device(levels: &[Level]) -> Option<(String, String)> {
    let spell = |levels: &[Level], write: fn(&String) -> String| -> Option<String> {
        let word = |level: &Level| match level {
            Level::Words(words) if words.len() == 1 => Some(write(&words[0])),
            _ => None,
        };
        levels.iter().map(word).collect()
    };
    let device = levels
        .iter()
        .position(|level| *level == Level::Device)
        .filter(|at| *at > 0)?;
    Some((
        spell(&levels[..device], |word| format!("{word}/"))?,
        spell(&levels[device + 1..], |word| format!("/{word}"))?,
    ))
}

/// The levels of a topic that a filter names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Captures<'a> {
    /// Nothing also where the id stands in several levels, which [`TopicFilter::join_device`] joins.
    pub device: Option<&'a str>,
    pub field: Option<&'a str>,
}

impl TopicFilter {
    pub fn parse(text: &str) -> Result<TopicFilter, Diagnostic> {
        let (share, filter) = match text.strip_prefix("$share/") {
            Some(shared) => shared
                .split_once('/')
                .map_or((None, ""), |(group, rest)| (Some(group.to_owned()), rest)),
            None => (None, text),
        };
        if filter.is_empty()
            || text.len() > usize::from(u16::MAX)
            || text.contains(char::is_control)
        {
            return Err(Diagnostic::new(0..text.len(), "this is not a topic filter")
                .help("write such as fleet/+/telemetry"));
        }
        let (mut levels, mut start) = (Vec::new(), text.len() - filter.len());
        for word in filter.split('/') {
            let span = start..start + word.len();
            let fault =
                |message: &str, help: &str| Err(Diagnostic::new(span.clone(), message).help(help));
            let level = match word {
                "+" => Level::Any,
                "#" if span.end == text.len() => Level::Rest,
                "#" => return fault("`#` must be the last level", "write + for one level"),
                "{device#}" if span.end == text.len() => Level::DeviceRest,
                "{device#}" => {
                    return fault(
                        "`{device#}` must be the last level",
                        "write {device} for one level",
                    );
                }
                "{device}" => Level::Device,
                "{field}" => Level::Field,
                _ if word.contains(['+', '#']) => {
                    return fault("a wildcard must be a whole level", "put it between slashes");
                }
                // An environment variable that is left as written.
                _ if word.contains("${") => Level::Words(vec![word.to_owned()]),
                _ if word.contains(['{', '}']) => {
                    return fault(
                        "unknown placeholder",
                        "{device}, {device#} and {field} are known, each as a whole level",
                    );
                }
                _ => Level::Words(word.split(',').map(str::to_owned).collect()),
            };
            if level == Level::Field && levels.contains(&level) {
                return fault(
                    "`{field}` can stand only once",
                    "write + for the other level",
                );
            }
            levels.push(level);
            start = span.end + 1;
        }
        Ok(TopicFilter::new(share, levels))
    }

    fn new(share: Option<String>, levels: Vec<Level>) -> TopicFilter {
        let device_levels = levels.iter().filter(|level| level.is_device()).count();
        TopicFilter {
            share,
            around_device: around_device(&levels),
            levels,
            device_levels,
        }
    }

    pub fn is_shared(&self) -> bool {
        self.share.is_some()
    }

    pub fn unshared(&self) -> TopicFilter {
        TopicFilter::new(None, self.levels.clone())
    }

    pub fn matches(&self, topic: &str) -> bool {
        self.captures(topic).is_some()
    }

    /// Nothing if the topic does not match.
    #[inline(always)]
    pub fn captures<'a>(&self, topic: &'a str) -> Option<Captures<'a>> {
        let Some((before, after)) = &self.around_device else {
            return self.captures_by_level(topic);
        };
        let device = topic.strip_prefix(before)?.strip_suffix(after)?;
        device.bytes().all(|byte| byte != b'/').then_some(Captures {
            device: Some(device),
            field: None,
        })
    }

    fn captures_by_level<'a>(&self, topic: &'a str) -> Option<Captures<'a>> {
        // As in MQTT, a leading wildcard leaves out the broker's own topics.
        if topic.starts_with('$') && !matches!(self.levels[0], Level::Words(_)) {
            return None;
        }
        let (mut captures, mut rest) = (Captures::default(), Some(topic));
        for level in &self.levels {
            if matches!(level, Level::Rest) {
                return Some(captures);
            }
            let text = rest?;
            let ends_at = |word: &String| {
                text.as_bytes()
                    .get(word.len())
                    .is_none_or(|next| *next == b'/')
            };
            let end = match level {
                Level::Words(words) => words
                    .iter()
                    .find(|word| ends_at(word) && text.starts_with(*word))?
                    .len(),
                Level::DeviceRest => text.len(),
                _ => text
                    .bytes()
                    .position(|byte| byte == b'/')
                    .unwrap_or(text.len()),
            };
            match level {
                Level::Device | Level::DeviceRest if self.device_levels == 1 => {
                    captures.device = Some(&text[..end])
                }
                Level::Field => captures.field = Some(&text[..end]),
                _ => {}
            }
            rest = text.get(end + 1..);
        }
        rest.is_none().then_some(captures)
    }

    /// Each level with its part of a topic that matches.
    fn parts<'a>(&'a self, topic: &'a str) -> impl Iterator<Item = (&'a Level, &'a str)> {
        self.levels.iter().zip(topic.splitn(self.levels.len(), '/'))
    }

    pub fn names_device(&self) -> bool {
        self.device_levels > 0
    }

    pub fn names_field(&self) -> bool {
        self.levels.contains(&Level::Field)
    }

    /// Appends the levels of a matching topic that name the device, joined by `:`.
    pub fn join_device(&self, topic: &str, id: &mut String) {
        for (index, (_, part)) in self
            .parts(topic)
            .filter(|(level, _)| level.is_device())
            .enumerate()
        {
            id.extend([if index == 0 { "" } else { ":" }, part]);
        }
    }

    /// What stands under each `+` and `#` in a matching topic.
    pub fn under_wildcards<'a>(&'a self, topic: &'a str) -> impl Iterator<Item = &'a str> {
        let wild = self
            .parts(topic)
            .filter(|(level, _)| matches!(level, Level::Any | Level::Rest));
        wild.map(|(_, part)| part)
    }

    /// The same filter ending in `{device#}`, if it ends in `{device}`.
    pub fn with_device_rest(&self) -> Option<TopicFilter> {
        let (Level::Device, start) = self.levels.split_last()? else {
            return None;
        };
        Some(TopicFilter::new(
            self.share.clone(),
            [start, &[Level::DeviceRest]].concat(),
        ))
    }

    /// The same filter, in which the wildcards where two matching topics differ name the device too.
    pub fn telling_apart(&self, one: &str, other: &str) -> TopicFilter {
        let [one, other] =
            [one, other].map(|topic| Vec::from_iter(self.parts(topic).map(|(_, part)| part)));
        let levels = self
            .levels
            .iter()
            .enumerate()
            .map(|(index, level)| match level {
                Level::Any if one.get(index) != other.get(index) => Level::Device,
                Level::Rest if one.get(index) != other.get(index) => Level::DeviceRest,
                level => level.clone(),
            });
        TopicFilter::new(self.share.clone(), levels.collect())
    }

    /// Whether some topic matches both.
    pub fn overlaps(&self, other: &TopicFilter) -> bool {
        let is_system = |level: &Level| matches!(level, Level::Words(words) if words.iter().all(|word| word.starts_with('$')));
        let is_wild = |level: &Level| !matches!(level, Level::Words(_));
        let (ours, theirs) = (&self.levels[0], &other.levels[0]);
        if (is_system(ours) && is_wild(theirs)) || (is_wild(ours) && is_system(theirs)) {
            return false;
        }
        for index in 0.. {
            match (self.levels.get(index), other.levels.get(index)) {
                (None, None) => break,
                (Some(level), _) | (_, Some(level)) if level.is_rest() => break,
                (None, _) | (_, None) => return false,
                (Some(Level::Words(ours)), Some(Level::Words(theirs)))
                    if !ours.iter().any(|word| theirs.contains(word)) =>
                {
                    return false;
                }
                _ => {}
            }
        }
        true
    }

    /// The same topics, as filters without alternatives.
    fn expanded(&self) -> Vec<TopicFilter> {
        let mut all = vec![Vec::new()];
        for level in &self.levels {
            let choices = match level {
                Level::Words(words) if all.len() * words.len() <= MAX_EXPANSION => words
                    .iter()
                    .map(|word| Level::Words(vec![word.clone()]))
                    .collect(),
                level if level.is_rest() => vec![Level::Rest],
                _ => vec![Level::Any],
            };
            let longer =
                |start: &Vec<Level>, choice: &Level| [start, std::slice::from_ref(choice)].concat();
            all = all
                .iter()
                .flat_map(|start| choices.iter().map(move |choice| longer(start, choice)))
                .collect();
        }
        all.into_iter()
            .map(|levels| TopicFilter::new(self.share.clone(), levels))
            .collect()
    }

    /// Whether every topic of `other` is one of ours. Neither may have alternatives.
    fn covers(&self, other: &TopicFilter) -> bool {
        self.share == other.share && self.overlaps(other) && self.union(other) == *self
    }

    /// Whether it has too many alternatives to subscribe to each.
    pub fn has_too_many_alternatives(&self) -> bool {
        let choices = self.levels.iter().map(|level| match level {
            Level::Words(words) => words.len(),
            _ => 1,
        });
        choices.fold(1, usize::saturating_mul) > MAX_EXPANSION
    }

    /// The narrowest filter that covers two overlapping ones.
    fn union(&self, other: &TopicFilter) -> TopicFilter {
        let mut levels = Vec::new();
        while levels.last() != Some(&Level::Rest) {
            levels.push(
                match (
                    self.levels.get(levels.len()),
                    other.levels.get(levels.len()),
                ) {
                    (None, None) => break,
                    (Some(ours), Some(theirs)) if ours == theirs => ours.clone(),
                    (Some(Level::Rest) | None, _) | (_, Some(Level::Rest) | None) => Level::Rest,
                    _ => Level::Any,
                },
            );
        }
        TopicFilter::new(
            self.share.clone().filter(|_| self.share == other.share),
            levels,
        )
    }
}

impl fmt::Display for TopicFilter {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let levels = self.levels.iter().map(|level| match level {
            Level::Words(words) => Cow::from(words.join(",")),
            Level::Any => "+".into(),
            Level::Device => "{device}".into(),
            Level::Field => "{field}".into(),
            Level::Rest => "#".into(),
            Level::DeviceRest => "{device#}".into(),
        });
        let share = self
            .share
            .iter()
            .flat_map(|group| ["$share".into(), group.into()]);
        formatter.write_str(&Vec::from_iter(share.chain(levels)).join("/"))
    }
}

/// A pattern for whole topics, in which `*` is any text. No topic holds a NUL, so nothing else is special.
pub type TopicPattern = wildmatch::WildMatchPattern<'*', '\0'>;

/// Plain MQTT filters for just these topics. Some may overlap, but none is within another.
pub fn exact_subscriptions<'a>(filters: impl IntoIterator<Item = &'a TopicFilter>) -> Vec<String> {
    let mut kept: Vec<TopicFilter> = Vec::new();
    for filter in filters.into_iter().flat_map(TopicFilter::expanded) {
        if !kept.iter().any(|other| other.covers(&filter)) {
            kept.retain(|other| !filter.covers(other));
            kept.push(filter);
        }
    }
    sorted_texts(&kept)
}

fn sorted_texts(filters: &[TopicFilter]) -> Vec<String> {
    let mut texts: Vec<String> = filters.iter().map(TopicFilter::to_string).collect();
    texts.sort();
    texts
}

/// Plain MQTT filters that cover all of these. No two overlap, since a broker may send a copy for each that matches.
pub fn subscriptions<'a>(filters: impl IntoIterator<Item = &'a TopicFilter>) -> Vec<String> {
    let mut apart: Vec<TopicFilter> = Vec::new();
    for mut filter in filters.into_iter().flat_map(TopicFilter::expanded) {
        while let Some(index) = apart.iter().position(|other| other.overlaps(&filter)) {
            filter = filter.union(&apart.swap_remove(index));
        }
        apart.push(filter);
    }
    sorted_texts(&apart)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(text: &str) -> TopicFilter {
        TopicFilter::parse(text).unwrap()
    }

    #[test]
    fn filters_match_as_in_mqtt() {
        for (pattern, topic, matches) in [
            ("a/+/c", "a//c", true),
            ("a/+", "a", false),
            ("a/+", "a/b/c", false),
            ("a/#", "a", true),
            ("a", "a/", false),
            ("a/b", "a/bc", false),
            ("#", "$SYS/load", false),
            ("a/b,bc/d", "a/bc/d", true),
            ("$share/group/a/+", "a/b", true),
        ] {
            assert_eq!(filter(pattern).matches(topic), matches, "{pattern} {topic}");
        }
        let filter = filter("x/{device}/{field}");
        let captures = filter.captures("x/é/t").unwrap();
        assert_eq!((captures.device, captures.field), (Some("é"), Some("t")));
    }

    #[test]
    fn an_id_may_take_several_levels() {
        let id = |pattern, topic| {
            let (filter, mut id) = (filter(pattern), String::new());
            filter
                .matches(topic)
                .then(|| filter.join_device(topic, &mut id))
                .map(|()| id)
        };
        assert_eq!(id("z/{device#}", "z/a/b").unwrap(), "a/b");
        assert_eq!(
            id("{device}/+/{device}/{device#}", "a/x/b/c/d").unwrap(),
            "a:b:c/d"
        );
        assert_eq!(id("z/{device#}", "z"), None);
        assert_eq!(
            subscriptions(&["z/{device#}", "z/a/b"].map(filter)),
            ["z/#"]
        );
        assert!(TopicFilter::parse("{device#}/x").is_err());
    }

    #[test]
    fn subscriptions_do_not_overlap() {
        let filters = [
            "a/+/c",
            "a/b/{field}",
            "x/1,2",
            "x/2",
            "y",
            "y/#",
            "$SYS/z",
            "+/only/this/deep",
        ]
        .map(filter);
        assert_eq!(subscriptions(&filters[..4]), ["a/+/+", "x/1", "x/2"]);
        assert_eq!(subscriptions(&filters[4..]), ["$SYS/z", "+/#"]);
    }

    #[test]
    fn exact_subscriptions_are_never_wider_than_asked() {
        let filters = [
            "+/{device}/SENSOR",
            "tele/+/+",
            "tele/a/b",
            "$share/g/tele/x/y",
            "$SYS/a/SENSOR",
        ]
        .map(filter);
        assert_eq!(
            exact_subscriptions(&filters),
            [
                "$SYS/a/SENSOR",
                "$share/g/tele/x/y",
                "+/+/SENSOR",
                "tele/+/+"
            ]
        );
    }

    #[test]
    fn the_quick_way_to_match_agrees_with_going_level_by_level() {
        let words = ["", "a", "ab", "$a", "é"];
        let mut topics = Vec::from(words.map(String::from));
        for _ in 0..3 {
            topics.extend(
                topics
                    .clone()
                    .iter()
                    .flat_map(|topic| words.map(|word| format!("{topic}/{word}"))),
            );
        }
        for text in [
            "a/{device}",
            "a/{device}/a",
            "/{device}/",
            "$a/ab/{device}/é",
        ] {
            let filter = TopicFilter::parse(text).unwrap();
            assert!(
                filter.around_device.is_some() && topics.iter().any(|topic| filter.matches(topic))
            );
            for topic in &topics {
                assert_eq!(
                    filter.captures(topic),
                    filter.captures_by_level(topic),
                    "{text} on {topic}"
                );
            }
        }
    }
}
