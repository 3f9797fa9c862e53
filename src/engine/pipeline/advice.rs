//! Advice that takes more than one part to find, and the listing of it all.

use super::Engine;
use crate::board::Frame;
use crate::engine::advice::{FIRST_MESSAGES, absent_field, fleet};
use crate::engine::advisory::{Advice, Logging, quoted};
use crate::engine::devices::Device;
use crate::engine::events::Incoming;
use crate::engine::intake::{Delivery, Preview};
use crate::engine::ruleset::{Board, Fields};
use crate::engine::time::Place;
use crate::message::{Captures, Format};

/// What a board shows in place of a value that is missing, and of a formula that fails.
const MARKS: [&str; 6] = ["???", "#REF", "#VALUE", "#DIV/0", "#NAME?", "#NUM"];
/// A listing draws the panels of so many devices.
const PANELS_REVIEWED: usize = 20;

impl Engine {
    /// What messages have shown. What loading has found is in the rule set.
    pub fn advice(&self) -> Vec<Advice> {
        self.advisory.list(self.review())
    }

    /// The same, for a recording that has ended.
    pub fn closing_advice(&self) -> Vec<Advice> {
        let has_no_times = !self.clock.is_started() && self.devices.count() > 0;
        let timers = fleet::timers_without_time(&self.rules).filter(|_| has_no_times);
        self.advisory.list(self.review().into_iter().chain(timers))
    }

    pub fn log_advice(&mut self, logging: Logging) {
        self.advisory.logging = logging;
    }

    /// For each source, what it takes to read messages on these topics elsewhere.
    pub fn previews(&self, topics: &[&str]) -> Vec<Preview> {
        let sources = self.rules.sources.iter().zip(&self.sources);
        sources
            .map(|(source, parts)| parts.intake.preview(source, &self.rules, topics))
            .collect()
    }

    /// Ends a message: looks at the boards that newcomers have changed, and logs what is new.
    #[cold]
    pub(super) fn give_advice(&mut self) {
        for (place, is_last_look) in std::mem::take(&mut self.boards_to_check) {
            let is_there = self.devices.of(place.source).get(place.device).is_some();
            for board in (0..self.rules.boards.len()).filter(|_| is_there) {
                if let Some(advice) = self.check_board(board, Some(place), is_last_look) {
                    self.advisory.give(advice);
                }
            }
        }
        if self.advisory.begin_review(self.clock.link()) {
            self.review()
                .iter()
                .for_each(|advice| _ = self.advisory.log(advice));
        }
        self.advisory
            .take_unlogged()
            .into_iter()
            .for_each(|line| self.events.notice(line));
    }

    /// For a message that no source has taken.
    #[cold]
    pub(super) fn note_untaken(&mut self, topic: &str) {
        if fleet::is_unread(topic, &self.rules) {
            self.advisory.unread.note(topic);
            if self.advisory.unread.count == 1 {
                fleet::unread_topics(&self.advisory.unread, &self.rules)
                    .inspect(|advice| _ = self.advisory.log(advice));
            }
        }
    }

    /// For a message that has just been judged, and is one of its device's first.
    #[cold]
    pub(super) fn follow_newcomer(
        &mut self,
        place: Place,
        (message, captures): (&Incoming, Captures),
    ) {
        let (source, parts) = (
            &self.rules.sources[place.source],
            &mut self.sources[place.source],
        );
        let device = &self.devices[place];
        let Some(filter) = source
            .topics
            .iter()
            .find(|filter| filter.matches(message.topic))
        else {
            return;
        };
        let mut newcomer = parts.intake.adviser.newcomers.take(place.device);
        if newcomer.messages == 1
            && let Some(advice) = fleet::metadata_spelt_otherwise(&device.id, &self.metadata)
        {
            self.advisory.give(advice);
        }
        newcomer.note_topic(
            source,
            (message.topic, filter),
            &device.id,
            &parts.slots,
            &mut self.advisory,
        );

        let masks = source
            .compiled
            .masks
            .iter()
            .enumerate()
            .take_while(|(_, masks)| masks.evaluated != 0);
        let failing = newcomer.note_failures(
            masks.map(|(word, masks)| parts.judge.verdicts().failing(word) & masks.on_messages),
        );
        if !failing.is_empty() {
            let fields = parts.intake.fields(Delivery {
                message,
                captures,
                source,
                rules: &self.rules,
            });
            parts.intake.adviser.names.note(&fields);
        }
        let env = self.rules.surroundings(self.clock.now(), 0).env();
        let has_sent = |field: &str| device.last_named(source, field).is_some();
        for rule in failing
            .into_iter()
            .filter(|rule| !device.alarms.is_excluded(*rule))
        {
            if let Some(advice) = parts.intake.adviser.names.failing_rule(
                source,
                rule,
                (&device.id, has_sent),
                &parts.slots,
                env,
            ) {
                self.advisory.give(advice);
            }
        }

        let is_on_a_board = self
            .rules
            .boards
            .iter()
            .any(|board| fields_shown(board, place.source, device).next().is_some());
        // Where fields come one at a time, a board is bound to start with gaps.
        let comes_whole = source.topics.len() == 1
            && !filter.names_field()
            && filter.under_wildcards(message.topic).next().is_none()
            && !matches!(source.decoding.format, Format::Sparkplug);
        let is_last_look = newcomer.messages == FIRST_MESSAGES;
        if is_on_a_board && (is_last_look || (newcomer.messages == 1 && comes_whole)) {
            self.boards_to_check.push((place, is_last_look));
            self.advisory.wake();
        }
        parts
            .intake
            .adviser
            .newcomers
            .put_back(place.device, newcomer, is_on_a_board);
    }

    /// What is wrong now, and may yet mend itself.
    fn review(&self) -> Vec<Advice> {
        let mut found = Vec::from_iter(fleet::unread_topics(&self.advisory.unread, &self.rules));
        let is_heard = |place: &Place| !self.devices[*place].clock.is_awaited;
        let Some(heard) = self.devices.iter().map(|(place, _)| place).find(is_heard) else {
            return found;
        };
        let is_matched = |id: &str| {
            self.devices.named(id).any(|place| is_heard(&place))
                || self.advisory.has_said("metadata_id", id)
        };
        found.extend(fleet::unmatched_metadata(
            &self.metadata,
            is_matched,
            &self.devices[heard].id,
        ));
        for (index, board) in self.rules.boards.iter().enumerate() {
            let Some(source) = board.each else {
                found.extend(self.check_board(index, None, true));
                continue;
            };
            let places = self
                .devices
                .of(source)
                .iter()
                .map(|(device, _)| Place { source, device });
            let mut places = places.take(PANELS_REVIEWED).filter(is_heard);
            found.extend(places.find_map(|place| self.check_board(index, Some(place), true)));
        }
        found
    }

    /// Advice about a board that shows a mark, where a field that this device lacks is the cause. Without a device, any
    /// that the board names may be. With `blames_anything`, other causes count too.
    fn check_board(
        &self,
        index: usize,
        place: Option<Place>,
        blames_anything: bool,
    ) -> Option<Advice> {
        let board = &self.rules.boards[index];
        let is_own = board.each == place.map(|place| place.source);
        if !is_own && board.each.is_some() {
            return None;
        }
        let frame = self.frame(index, place.map_or(0, |place| place.device))?;
        let (mark, row) = first_mark(&frame)?;
        let effect = format!("the board `{}` shows {mark}", board.name);
        let named = board.needs.watches.iter().filter_map(|watch| {
            Some(Place {
                source: watch.source,
                device: self.devices.of(watch.source).find(watch.device.as_ref()?)?,
            })
        });
        let lacking = place
            .into_iter()
            .chain(named.filter(|_| place.is_none()))
            .find_map(|place| {
                let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
                let field = fields_shown(board, place.source, device).find_map(|fields| {
                    fields.lacking(|slot| device.last(source, slot).is_some())
                })?;
                let (names, effect) = (
                    &self.sources[place.source].intake.adviser.names,
                    format!("{effect} for {}", quoted(&device.id)),
                );
                Some(absent_field(
                    source,
                    names,
                    field,
                    &effect,
                    "give it a fallback with DEFAULT()",
                ))
            });
        let fix =
            "check the names in that line, or give what may be missing a fallback with DEFAULT()";
        let seen = format!("{effect} in the row {}", quoted(row.trim()));
        lacking.or_else(|| {
            (blames_anything && is_own).then(|| Advice::new("board", &board.name, &seen, fix))
        })
    }
}

/// The fields that a board reads of a device as its own, or by its id.
fn fields_shown<'a>(
    board: &'a Board,
    source: usize,
    device: &'a Device,
) -> impl Iterator<Item = &'a Fields> {
    let watches =
        board.needs.watches.iter().filter(move |watch| {
            watch.source == source && watch.device.as_ref() == Some(&device.id)
        });
    let own = (board.each == Some(source)).then_some(&board.needs.message);
    own.into_iter().chain(watches.map(|watch| &watch.fields))
}

fn first_mark(frame: &Frame) -> Option<(&'static str, &str)> {
    frame.text.iter().find_map(|row| {
        Some((
            MARKS.into_iter().find(|mark| row.contains(mark))?,
            row.as_str(),
        ))
    })
}
