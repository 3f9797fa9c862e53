//! The publishing connection: from the outbox to the broker, in order, each until it is accepted.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::mem::take;
use std::time::{Duration, Instant};

use tokio::time::MissedTickBehavior;
use tracing::{info, warn};

use super::deferred::Deferred;
use super::dialer::Dialer;
use super::hang_ups::HangUps;
use super::link::{Link, LinkError};
use super::packets::{Answer, Event, Terms, WINDOW};
use super::reasons;
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::daemon::store::queue_state::QueueState;
use crate::engine::Publish;
use crate::lang::text::printable;

const ENTRIES_PER_READ: usize = WINDOW as usize / 2;
const LOADED_BYTES: usize = 4 << 20;
/// How often to look for an overdue answer and for a deferred topic's turn.
const TICK: Duration = Duration::from_millis(100);
/// A message is given up after so many connections on which the broker answered later ones and not it.
const MAX_TIMES_IGNORED: u32 = 5;

/// An outbox entry that has been read into memory.
struct Pending {
    id: i64,
    message: Publish,
    times_ignored: u32,
}

struct Sent {
    pending: Pending,
    packet_id: u16,
    at: Instant,
    /// How many messages the broker had accepted by then.
    accepted_before: u64,
    is_overtaken: bool,
}

pub struct Publisher {
    dialer: Dialer,
    cursor: Cursor,
    unsent: VecDeque<Pending>,
    unanswered: VecDeque<Sent>,
    /// Retained messages that were accepted ahead of an older one on their topic. If that is sent again so are they,
    /// or the broker would be left with the older.
    accepted_early: Vec<Pending>,
    deferred: Deferred,
    hang_ups: HangUps,
    /// How many may be unanswered. After a hang-up it starts at 0, until a ping has shown that the connection works,
    /// and grows with each answer, so that a message at fault is soon found alone.
    window: usize,
    /// Why results wait, so that a lasting trouble is logged once.
    trouble: Option<String>,
}

impl Publisher {
    pub fn new(dialer: Dialer, cursor: Cursor) -> Publisher {
        cursor.set_state(QueueState::default());
        Publisher {
            dialer,
            cursor,
            unsent: VecDeque::new(),
            unanswered: VecDeque::new(),
            accepted_early: Vec::new(),
            deferred: Deferred::default(),
            hang_ups: HangUps::default(),
            window: WINDOW.into(),
            trouble: None,
        }
    }

    pub async fn run(mut self) -> Infallible {
        loop {
            let (error, pause) = match self.dialer.dial().await {
                Ok((link, terms)) => {
                    let Err(error) = self.serve(link, terms).await;
                    let pause = self.link_ended(&error);
                    (
                        format!("lost the connection to {}: {error}", self.dialer.broker()),
                        pause,
                    )
                }
                Err(error) => {
                    self.hang_ups.broker_was_away();
                    (error.to_string(), None)
                }
            };
            if self.unsent.is_empty() {
                let entries = futures_util::FutureExt::now_or_never(self.cursor.next(1));
                self.load(entries.unwrap_or_default());
            }
            if !self.unsent.is_empty() {
                self.report(error);
            }
            match pause {
                Some(pause) => tokio::time::sleep(pause).await,
                None => self.dialer.wait().await,
            }
        }
    }

    async fn serve(&mut self, mut link: Link, terms: Terms) -> Result<Infallible, LinkError> {
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        if self.window == 0 {
            link.ping()?;
        }
        loop {
            self.send(&mut link, terms)?;
            let has_room = self.has_room();
            tokio::select! {
                biased;
                event = link.next() => match event? {
                    Event::Answered(packet_id, answer) => self.answered(packet_id, answer),
                    Event::Pong => self.window = self.window.max(1),
                    _ => {}
                },
                _ = tick.tick(), if !self.unanswered.is_empty() || !self.deferred.is_empty() => {
                    self.check_for_overdue_answer()?;
                    self.load_deferred();
                }
                entries = self.cursor.next(ENTRIES_PER_READ), if has_room => self.load(entries),
            }
        }
    }

    fn loaded(&self) -> impl Iterator<Item = &Pending> {
        self.unanswered
            .iter()
            .map(|sent| &sent.pending)
            .chain(&self.unsent)
            .chain(&self.accepted_early)
    }

    /// Waiting until most have been answered keeps the reads few.
    fn has_room(&self) -> bool {
        self.unsent.len() + self.unanswered.len() <= ENTRIES_PER_READ / 8
            && self.accepted_early.len() < ENTRIES_PER_READ
            && self.has_room_in_bytes()
    }

    fn has_room_in_bytes(&self) -> bool {
        self.loaded()
            .map(|pending| pending.message.payload.len())
            .sum::<usize>()
            < LOADED_BYTES
    }

    fn load(&mut self, entries: Vec<Entry>) {
        for Entry { id, item, .. } in entries {
            match item {
                Some(Item::Publish(message)) => self.unsent.push_back(Pending {
                    id,
                    message,
                    times_ignored: 0,
                }),
                _ => self.cursor.fail(id, "its stored form is damaged"),
            }
        }
    }

    fn load_deferred(&mut self) {
        if self.deferred.is_empty()
            || self.unsent.len() > ENTRIES_PER_READ
            || !self.has_room_in_bytes()
        {
            return;
        }
        let under_way = self
            .unanswered
            .iter()
            .map(|sent| &sent.pending)
            .chain(&self.unsent);
        let under_way = under_way
            .map(|pending| pending.message.topic.as_str())
            .collect();
        let due = self.deferred.take_due(&under_way, ENTRIES_PER_READ);
        // One that cannot be read stays in the outbox for the next start.
        self.load(
            due.into_iter()
                .filter_map(|id| self.cursor.entry(id))
                .collect(),
        );
    }

    fn send(&mut self, link: &mut Link, terms: Terms) -> Result<(), LinkError> {
        while self.unanswered.len() < self.window.min(terms.window)
            && let Some(pending) = self.unsent.front()
        {
            let packet_id =
                if let Some(reason) = unsendable(&pending.message, terms.max_packet_bytes) {
                    self.give_up(pending, &reason);
                    None
                } else if self.deferred.put_behind(pending.id, &pending.message.topic) {
                    None
                } else {
                    Some(link.publish(&pending.message)?)
                };
            if let (Some(pending), Some(packet_id)) = (self.unsent.pop_front(), packet_id) {
                let accepted_before = self.deferred.accepted;
                self.unanswered.push_back(Sent {
                    pending,
                    packet_id,
                    at: Instant::now(),
                    accepted_before,
                    is_overtaken: false,
                });
            }
        }
        Ok(())
    }

    fn answered(&mut self, packet_id: u16, answer: Answer) {
        let Some(index) = self
            .unanswered
            .iter()
            .position(|sent| sent.packet_id == packet_id)
        else {
            return;
        };
        let Some(Sent {
            pending,
            accepted_before,
            ..
        }) = self.unanswered.remove(index)
        else {
            return;
        };
        match self.unanswered.front_mut() {
            Some(oldest) if index > 0 => oldest.is_overtaken = true,
            // On a slow connection its wait behind the others is no sign of trouble.
            Some(next) if !next.is_overtaken => next.at = Instant::now(),
            _ => {}
        }
        self.window = (self.window + 1).min(WINDOW.into());
        let topic = &pending.message.topic;
        match answer {
            Answer::Accepted => {
                self.hang_ups.accepted(topic);
                self.deferred.note_accepted(pending.id, topic);
                self.settle(pending, index);
            }
            Answer::OverQuota if self.deferred.refused(pending.id, topic, accepted_before) => {
                self.report(
                    "the broker is over its quota for some topics, which will be tried again"
                        .into(),
                );
            }
            Answer::OverQuota => {
                self.give_up(&pending, "the broker keeps refusing it (QuotaExceeded)")
            }
            Answer::Refused(reason) => {
                self.give_up(&pending, &format!("the broker refused it ({reason})"))
            }
        }
        if index == 0 || self.unanswered.is_empty() {
            for pending in take(&mut self.accepted_early) {
                self.settle(pending, self.unanswered.len());
            }
        }
        if self.trouble.is_some() && self.deferred.is_empty() && self.window > 1 {
            info!("results reach the broker again");
            self.trouble = None;
            self.cursor.set_state(QueueState::default());
        }
    }

    /// For an accepted message. Only the first `sent_before` of the unanswered can be older.
    fn settle(&mut self, pending: Pending, sent_before: usize) {
        let Publish { topic, retain, .. } = &pending.message;
        let is_older =
            |sent: &Sent| sent.pending.id < pending.id && sent.pending.message.topic == *topic;
        if *retain && self.unanswered.iter().take(sent_before).any(is_older) {
            self.accepted_early.push(pending);
        } else if !(*retain && self.deferred.put_behind(pending.id, topic)) {
            self.cursor.settle(pending.id);
        }
    }

    /// MQTT allows a publish to be sent again only on a new connection.
    fn check_for_overdue_answer(&mut self) -> Result<(), LinkError> {
        let limit = self.dialer.settings.keep_alive;
        let Some(oldest) = self
            .unanswered
            .front_mut()
            .filter(|oldest| oldest.at.elapsed() >= limit)
        else {
            return Ok(());
        };
        oldest.pending.times_ignored += u32::from(oldest.is_overtaken);
        Err(LinkError::Other(format!(
            "it has not answered a message on {} within `keep_alive`, so that is sent again",
            oldest.pending.message.topic
        )))
    }

    /// Gives the pause before the next connection, if a message may be at fault.
    fn link_ended(&mut self, error: &LinkError) -> Option<Duration> {
        let may_be_refusal = !self.unanswered.is_empty()
            && match error {
                LinkError::HungUp => true,
                LinkError::Disconnected(code) => !reasons::blames_no_message(*code),
                _ => false,
            };
        let was_alone = self.window == 1;
        let mut again: Vec<_> = self.unanswered.drain(..).map(|sent| sent.pending).collect();
        let mut pause = may_be_refusal.then_some(Duration::ZERO);
        if may_be_refusal {
            self.window = 0;
            if was_alone && let [suspect] = &again[..] {
                match self.hang_ups.blame(suspect.id, &suspect.message.topic) {
                    Some(longer) => pause = Some(longer),
                    None => self.give_up(&again.remove(0), &hang_up_reason(error)),
                }
            }
        } else {
            self.window = WINDOW.into();
        }
        if again
            .first()
            .is_some_and(|oldest| oldest.times_ignored >= MAX_TIMES_IGNORED)
        {
            self.give_up(&again.remove(0), "the broker never answers it");
        }
        again.append(&mut self.accepted_early);
        again.extend(self.unsent.drain(..));
        again.sort_by_key(|pending| pending.id);
        self.unsent = again.into();
        pause
    }

    fn give_up(&self, pending: &Pending, reason: &str) {
        self.cursor.fail(
            pending.id,
            &format!("{reason}, on {}", pending.message.topic),
        );
    }

    fn report(&mut self, trouble: String) {
        if self.trouble.as_ref() != Some(&trouble) {
            let error = printable(&trouble).into_owned();
            warn!("results wait in the outbox: {error}");
            self.cursor.set_state(QueueState {
                error: Some(error),
                ..QueueState::default()
            });
            self.trouble = Some(trouble);
        }
    }
}

fn hang_up_reason(error: &LinkError) -> String {
    let code = match error {
        LinkError::Disconnected(code) => format!(" ({})", reasons::name(*code)),
        _ => String::new(),
    };
    format!(
        "the broker hangs up whenever it is sent{code}: check its size and its topic, in which `escape` under [mqtt] can encode a character"
    )
}

/// What would end the connection each time that it was tried.
fn unsendable(message: &Publish, max_packet_bytes: usize) -> Option<String> {
    const MOST_FRAMING: usize = 13;
    let topic = &message.topic;
    let properties: usize = message
        .user_properties
        .iter()
        .map(|(name, value)| 5 + name.len() + value.len())
        .sum();
    let size = MOST_FRAMING + topic.len() + properties + message.payload.len();
    if topic.is_empty() || topic.len() > usize::from(u16::MAX) || topic.contains(['+', '#', '\0']) {
        Some("MQTT does not allow this topic".into())
    } else {
        (size > max_packet_bytes)
            .then(|| format!("its {size} bytes are over the broker's limit of {max_packet_bytes}"))
    }
}
