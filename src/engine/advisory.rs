//! Advice about rules that quietly do not do what their author meant, and the record that gives each piece once.

use std::fmt;

use ecow::{EcoString, eco_format};
use foldhash::HashSet;

use super::time::{Micros, NEVER, SECOND};
use crate::lang::text::printable;

/// So that no one kind crowds out the rest, whatever devices send.
const MOST_OF_A_KIND: usize = 20;
const MAX_TEXT_CHARACTERS: usize = 600;
const MAX_QUOTED_CHARACTERS: usize = 100;
const NAMED_TOPICS: usize = 5;
/// What may yet mend itself, such as a device that has not been heard, is looked for this often.
const REVIEW_EVERY: Micros = 3600 * SECOND;

#[derive(Clone, Debug, PartialEq, serde::Serialize, utoipa::ToSchema)]
pub struct Advice {
    #[schema(value_type = String, example = "absent_field")]
    pub kind: &'static str,
    /// The source that it is about, if it is about one.
    #[schema(value_type = Option<String>)]
    pub source: Option<EcoString>,
    /// What was seen.
    pub seen: String,
    /// What mends it.
    pub fix: String,
    /// Pieces of one kind and source that have the same subject are one piece.
    #[serde(skip)]
    subject: EcoString,
}

impl Advice {
    pub fn new(kind: &'static str, subject: &str, seen: &str, fix: &str) -> Advice {
        let [seen, fix] = [seen, fix].map(|text| shortened(&printable(text), MAX_TEXT_CHARACTERS));
        Advice {
            kind,
            source: None,
            seen,
            fix,
            subject: quoted(subject).into(),
        }
    }

    pub fn of_source(self, source: &EcoString) -> Advice {
        Advice {
            source: Some(source.clone()),
            ..self
        }
    }

    fn key(&self) -> (&'static str, EcoString) {
        (
            self.kind,
            eco_format!(
                "{}/{}",
                self.source.as_deref().unwrap_or_default(),
                self.subject
            ),
        )
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Some(source) = &self.source {
            write!(formatter, "source `{source}`: ")?;
        }
        write!(formatter, "{}; {}", self.seen, self.fix)
    }
}

/// Text from a device, between backticks and short enough to leave room for the advice around it.
pub fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text, MAX_QUOTED_CHARACTERS))
}

fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

/// Messages on topics that nothing reads.
#[derive(Default)]
pub struct Unread {
    pub count: u64,
    pub first_topics: Vec<String>,
}

impl Unread {
    pub fn note(&mut self, topic: &str) {
        self.count += 1;
        if self.first_topics.len() < NAMED_TOPICS
            && self.first_topics.iter().all(|known| known != topic)
        {
            self.first_topics.push(topic.into());
        }
    }
}

/// When advice goes to the log.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Logging {
    /// As it is found, and after an hourly review.
    #[default]
    WithReviews,
    AsFound,
    /// Whoever wants it asks.
    Never,
}

/// The advice that has been given under the present rules.
#[derive(Default)]
pub struct Advisory {
    pub logging: Logging,
    pub unread: Unread,
    kept: Vec<Advice>,
    said: HashSet<(&'static str, EcoString)>,
    unlogged: Vec<String>,
    /// The link time from which there is something to log or review.
    due: Micros,
    next_review: Option<Micros>,
}

impl Advisory {
    /// For what has happened, and so stays true.
    pub fn give(&mut self, advice: Advice) {
        if self.log(&advice) {
            self.kept.push(advice);
        }
    }

    /// For what may mend itself, and so is worked out afresh for each listing. Says whether it is new.
    pub fn log(&mut self, advice: &Advice) -> bool {
        let is_new = self.has_room(advice.kind) && self.said.insert(advice.key());
        if is_new && self.logging != Logging::Never {
            self.unlogged.push(advice.to_string());
            self.due = 0;
        }
        is_new
    }

    /// Whether advice of this kind, and of no source, has been given about a subject.
    pub fn has_said(&self, kind: &'static str, subject: &str) -> bool {
        self.said
            .contains(&(kind, eco_format!("/{}", quoted(subject))))
    }

    fn has_room(&self, kind: &str) -> bool {
        self.said.iter().filter(|(said, _)| *said == kind).count() < MOST_OF_A_KIND
    }

    /// What has been given, and then each of `current` that adds something.
    pub fn list(&self, current: impl IntoIterator<Item = Advice>) -> Vec<Advice> {
        let mut all = self.kept.clone();
        for advice in current {
            let of_its_kind = || all.iter().filter(|other| other.kind == advice.kind);
            if of_its_kind().count() < MOST_OF_A_KIND
                && of_its_kind().all(|other| other.key() != advice.key())
            {
                all.push(advice);
            }
        }
        all
    }

    #[inline]
    pub fn is_due(&self, link: Micros) -> bool {
        link >= self.due
    }

    /// Has [`Advisory::is_due`] say yes at once.
    pub fn wake(&mut self) {
        self.due = 0;
    }

    /// Says whether a review is due, and plans the next.
    pub fn begin_review(&mut self, link: Micros) -> bool {
        let is_due = self.next_review.is_some_and(|next| link >= next);
        if self.logging == Logging::WithReviews && (is_due || self.next_review.is_none()) {
            self.next_review = Some(link + REVIEW_EVERY);
        }
        is_due
    }

    /// The lines for the log.
    pub fn take_unlogged(&mut self) -> Vec<String> {
        self.due = self.next_review.unwrap_or(NEVER);
        std::mem::take(&mut self.unlogged)
    }
}
