//! Which messages a route or a webhook takes.

use percent_encoding::percent_decode_str;

use super::envelope::{Envelope, Formula};
use crate::lang::{Diagnostic, Setting, Value, text};
use crate::message::TopicFilter;

/// One that fails with an error does not hold.
#[derive(Clone, Debug)]
pub enum Condition {
    /// Over the payload's fields, as a rule sees them. An array passes if any of its messages does.
    Fields(Formula),
    /// The same, for JSON only.
    Payload(Formula),
    /// Over the names that templates have.
    Message(Formula),
    Account(Value),
    ModifiedSince(f64),
}

#[derive(Clone, Debug)]
pub struct Trigger {
    pub filter: TopicFilter,
    /// The filter as written, without what came before it.
    pub plain: String,
    pub conditions: Vec<Condition>,
    /// In place of a topic, the index of the source whose decoded messages it takes.
    pub source: Option<usize>,
}

impl Trigger {
    /// A topic filter, which may start with flespi's `$filter/<terms>/`, also after `$share/<group>/`.
    pub fn parse(written: &str, setting: Setting) -> Result<Trigger, Diagnostic> {
        let group = written
            .strip_prefix("$share/")
            .and_then(|rest| rest.find('/'));
        let (share, unshared) =
            written.split_at(group.map_or(0, |length| "$share/".len() + length + 1));
        let Some(rest) = unshared.strip_prefix("$filter/") else {
            return Ok(Trigger {
                filter: TopicFilter::parse(written)?,
                plain: unshared.into(),
                conditions: Vec::new(),
                source: None,
            });
        };
        let Some((terms, plain)) = rest.split_once('/') else {
            return Err(
                Diagnostic::new(0..written.len(), "no topic follows the filter")
                    .help("write `$filter/<terms>/<topic>`"),
            );
        };
        let mut start = written.len() - rest.len();
        let conditions = terms.split('&').map(|term| {
            let span = start..start + term.len();
            start = span.end + 1;
            Condition::parse(&percent_decode_str(term).decode_utf8_lossy(), setting)
                .map_err(|fault| Diagnostic { span, ..fault })
        });
        let conditions = conditions.collect::<Result<_, _>>()?;
        let filter = TopicFilter::parse(&format!("{share}{plain}"));
        Ok(Trigger {
            filter: filter.map_err(|fault| fault.shifted(unshared.len() - plain.len()))?,
            plain: plain.into(),
            conditions,
            source: None,
        })
    }

    pub fn of_source(source: usize, conditions: Vec<Condition>) -> Trigger {
        let filter = TopicFilter::parse("#").expect("`#` is a filter");
        Trigger {
            filter,
            plain: String::new(),
            conditions,
            source: Some(source),
        }
    }

    /// `alias` is another name for the message's topic.
    pub(super) fn takes(&self, message: &Envelope, alias: Option<&str>) -> bool {
        self.source == message.source
            && (self.source.is_some()
                || self.filter.matches(message.topic)
                || alias.is_some_and(|alias| self.is_flespis(alias)))
            && self
                .conditions
                .iter()
                .all(|condition| condition.holds(message))
    }

    pub(super) fn reads_position(&self) -> bool {
        self.conditions.iter().any(|condition| match condition {
            Condition::Fields(formula)
            | Condition::Payload(formula)
            | Condition::Message(formula) => formula.reads_position(),
            Condition::Account(_) | Condition::ModifiedSince(_) => false,
        })
    }

    /// Whether it matches `alias` by naming flespi, and not by a wildcard.
    pub(super) fn is_flespis(&self, alias: &str) -> bool {
        self.filter.matches(alias) && !self.filter.matches(&alias[1..])
    }
}

impl Condition {
    fn parse(term: &str, setting: Setting) -> Result<Condition, Diagnostic> {
        let unknown = || {
            Diagnostic::new(0..0, "this is not a filter term")
                .help("write payload=<expression>, message=<expression>, cid=<number> or modified_since><time>")
        };
        match term.split_once('=') {
            Some(("payload", expression)) => {
                Formula::compile(expression, setting).map(Condition::Payload)
            }
            Some(("message", expression)) => {
                Formula::compile(expression, setting).map(Condition::Message)
            }
            Some(("cid", cid)) => text::number(cid)
                .map(Condition::Account)
                .ok_or_else(unknown),
            _ => term
                .strip_prefix("modified_since>")
                .and_then(text::decimal)
                .map(Condition::ModifiedSince)
                .ok_or_else(unknown),
        }
    }

    fn holds(&self, message: &Envelope) -> bool {
        let passes =
            |formula: &Formula, input: &Value| formula.passes(input, &message.around) == Ok(true);
        match self {
            Condition::Payload(_)
                if message.json().is_none() && message.parsed().as_map().is_none() =>
            {
                false
            }
            Condition::Fields(formula) | Condition::Payload(formula) => match message.parsed() {
                fields @ Value::Map(_) => passes(formula, &fields),
                Value::List(items) if items.iter().any(|item| item.as_map().is_some()) => {
                    items.iter().any(|fields| passes(formula, fields))
                }
                value => passes(formula, &[("value", value)].into_iter().collect()),
            },
            Condition::Message(formula) => passes(formula, &message.names(&[])),
            Condition::Account(cid) => message.cid().as_ref() == Some(cid),
            Condition::ModifiedSince(time) => {
                // flespi's broker says when a message was published. Others do not, and its arrival has to do.
                let stamp = message
                    .user_properties
                    .iter()
                    .find(|(name, _)| name == "timestamp");
                stamp
                    .and_then(|(_, stamp)| text::decimal(stamp))
                    .unwrap_or(message.around.now)
                    > *time
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_term_of_a_filter_must_hold() {
        let properties = [("cid".to_owned(), "42".to_owned())];
        for (written, payload, expected) in [
            (
                "$filter/payload=speed%3E60/fleet/+",
                r#"{"speed": 61}"#,
                true,
            ),
            (
                "$filter/payload=speed%3E60/fleet/+",
                r#"{"speed": 60}"#,
                false,
            ),
            (
                "$filter/payload=speed%3E60/fleet/+",
                r#"[{"speed": 1}, {"speed": 61}]"#,
                true,
            ),
            ("$filter/payload=speed%3E60/fleet/+", "{}", false),
            (
                "$filter/payload=speed%3E60/other/+",
                r#"{"speed": 61}"#,
                false,
            ),
            ("$filter/payload=1/fleet/+", "not JSON", false),
            ("$filter/payload=value+1==3/fleet/a,b", "2", true),
            (
                "$filter/payload=a%26%26b&cid=42/fleet/#",
                r#"{"a": 1, "b": 1}"#,
                true,
            ),
            (
                "$filter/payload=a%26%26b&cid=43/fleet/#",
                r#"{"a": 1, "b": 1}"#,
                false,
            ),
            (
                "$share/group/$filter/message=topic=='fleet%2Fa'/fleet/+",
                "",
                true,
            ),
            ("$filter/modified_since>99/fleet/+", "", true),
            ("$filter/modified_since%3E100/fleet/+", "", false),
        ] {
            let trigger = Trigger::parse(written, Setting::default()).unwrap();
            let message = Envelope::new("fleet/a", payload.as_bytes(), &properties, 100.0);
            assert_eq!(
                trigger.takes(&message, None),
                expected,
                "{written} on {payload}"
            );
        }
    }

    #[test]
    fn a_bad_term_is_underlined() {
        for (written, span) in [
            ("$filter/cid=1&size=2/a", 14..20),
            ("$filter/payload=1%3E/a", 8..20),
            ("$filter/cid=1", 0..13),
        ] {
            assert_eq!(
                Trigger::parse(written, Setting::default())
                    .unwrap_err()
                    .span,
                span,
                "{written}"
            );
        }
    }
}
