//! The publishing connection: from the outbox to the broker, in order, each until it is accepted.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use tracing::warn;

use super::dialer::{Dialer, WINDOW};
use super::link::{Answer, Client, Event, Link, LinkError};
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::engine::Publish;
use crate::lang::text::printable;

/// MQTT 3.1.1 can refuse a message only by hanging up. After so many hang-ups on one message alone, we take the hint.
const MAX_HANG_UPS: u32 = 5;
const IN_FLIGHT_BYTES: usize = 4 << 20;
const BUSY_WAIT: Duration = Duration::from_secs(1);

struct Flight {
    id: i64,
    message: Publish,
    packet_id: Option<u16>,
}

pub struct Publisher {
    dialer: Dialer,
    cursor: Cursor,
    /// Read from the outbox and not yet answered.
    flights: VecDeque<Flight>,
    /// How many of the flights this link has been given, and how many of those it has written.
    given: usize,
    written: usize,
    /// Since the last answer. While there are any, messages go one at a time, to find the one at fault.
    hang_ups: u32,
}

impl Publisher {
    pub fn new(dialer: Dialer, cursor: Cursor) -> Publisher {
        Publisher {
            dialer,
            cursor,
            flights: VecDeque::new(),
            given: 0,
            written: 0,
            hang_ups: 0,
        }
    }

    pub async fn run(mut self) -> Infallible {
        let mut last_error = String::new();
        loop {
            let error = match self.dialer.dial().await {
                Ok(link) => {
                    let Err(error) = self.serve(link).await;
                    self.hung_up();
                    error
                }
                // The broker is away, which is no message's fault.
                Err(error) => {
                    self.hang_ups = 0;
                    error
                }
            };
            if !self.flights.is_empty() && error.0 != last_error {
                warn!("results wait in the outbox: {}", printable(&error.0));
                last_error = error.0;
            }
        }
    }

    async fn serve(&mut self, link: Link) -> Result<Infallible, LinkError> {
        let Link {
            client,
            mut events,
            max_packet_bytes,
            ..
        } = link;
        let mut silence = tokio::time::interval(self.dialer.silence_limit());
        silence.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut heard = true;
        loop {
            let mut next = pin!(events.next());
            let event = loop {
                self.give(&client, max_packet_bytes)?;
                let wanted = self.room();
                tokio::select! {
                    biased;
                    event = &mut next => break event?,
                    entries = self.cursor.next(wanted), if wanted > 0 => self.board(entries),
                    _ = silence.tick() => if !std::mem::take(&mut heard) {
                        return Err(LinkError::new("the broker has stopped answering"));
                    },
                }
            };
            heard = true;
            match event {
                Event::Sent(packet_id) if self.written < self.given => {
                    self.flights[self.written].packet_id = Some(packet_id);
                    self.written += 1;
                }
                Event::Answered(_, Answer::Busy) => {
                    (self.given, self.written) = (0, 0);
                    tokio::time::sleep(BUSY_WAIT).await;
                    return Err(LinkError::new("the broker is over its quota"));
                }
                Event::Answered(packet_id, answer) => self.answered(packet_id, answer),
                _ => {}
            }
        }
    }

    /// How many entries to read. Waiting until most have been answered keeps the reads few.
    fn room(&self) -> usize {
        let half = usize::from(WINDOW) / 2;
        let bytes = || {
            self.flights
                .iter()
                .map(|flight| flight.message.payload.len())
                .sum::<usize>()
        };
        if self.flights.len() <= half / 8 && bytes() < IN_FLIGHT_BYTES {
            half
        } else {
            0
        }
    }

    fn board(&mut self, entries: Vec<Entry>) {
        for Entry { id, item, .. } in entries {
            match item {
                Some(Item::Publish(message)) => self.flights.push_back(Flight {
                    id,
                    message,
                    packet_id: None,
                }),
                _ => self.cursor.fail(id, "its stored form is damaged"),
            }
        }
    }

    fn give(&mut self, client: &Client, max_packet_bytes: usize) -> Result<(), LinkError> {
        while let Some(flight) = self
            .flights
            .get(self.given)
            .filter(|_| self.hang_ups == 0 || self.given == 0)
        {
            if let Some(reason) = unsendable(&flight.message, max_packet_bytes) {
                self.remove(self.given, Some(&reason));
            } else {
                client.publish(flight.message.clone())?;
                self.given += 1;
            }
        }
        Ok(())
    }

    fn answered(&mut self, packet_id: u16, answer: Answer) {
        let mut written = self.flights.iter().take(self.written);
        let Some(index) = written.position(|flight| flight.packet_id == Some(packet_id)) else {
            return;
        };
        (self.given, self.written, self.hang_ups) = (self.given - 1, self.written - 1, 0);
        match answer {
            Answer::Refused(reason) => {
                self.remove(index, Some(&format!("the broker refused it ({reason})")))
            }
            _ => self.remove(index, None),
        }
    }

    fn hung_up(&mut self) {
        self.hang_ups += u32::from(self.given > 0);
        (self.given, self.written) = (0, 0);
        if self.hang_ups > MAX_HANG_UPS {
            self.hang_ups = 0;
            self.remove(
                0,
                Some("the broker hangs up whenever it is sent: check its topic and size"),
            );
        }
    }

    fn remove(&mut self, index: usize, failure: Option<&str>) {
        match (self.flights.remove(index), failure) {
            (Some(flight), Some(reason)) => self
                .cursor
                .fail(flight.id, &format!("{reason}, on {}", flight.message.topic)),
            (Some(flight), None) => self.cursor.settle(flight.id),
            (None, _) => {}
        }
    }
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
