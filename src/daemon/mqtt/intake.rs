//! The receiving connection: subscriptions, our status, messages to the engine and acknowledgements back.

use std::collections::{BTreeSet, VecDeque};
use std::mem::take;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::coop::unconstrained;
use tracing::{error, info, warn};

use super::dialer::{Dialer, OFFLINE};
use super::link::{Client, Event, Grant, Link, LinkError, Received};
use crate::daemon::health::{Health, LinkState};
use crate::daemon::runner::EngineHandle;
use crate::daemon::{clock, metrics};
use crate::engine::Publish;
use crate::lang::text::printable;

/// What may wait for the engine. Beyond it we stop reading, and the broker has to hold the rest.
const WAITING_BYTES: usize = 8 << 20;
/// What a message counts for beside its topic and payload.
const MESSAGE_OVERHEAD: usize = 256;
const BATCH_BYTES: usize = 256 << 10;
/// After handing over what had arrived, the thread sleeps this long with its socket unwatched. Under load, what
/// gathers meanwhile shares one wake-up of each thread and one commit. A lone message is not delayed.
const GATHER: Duration = Duration::from_millis(2);

/// Messages that arrived together.
pub struct Batch {
    pub messages: Vec<Received>,
    pub connection: u64,
    /// The broker has begun a new session, in which old packet ids mean nothing.
    pub new_session: bool,
    /// UNIX seconds.
    pub arrived: f64,
    pub arrived_at: Instant,
    _room: OwnedSemaphorePermit,
}

pub enum Command {
    /// Packet ids in order of arrival, with the connection that they came on.
    Acknowledge(u64, Vec<u16>),
    Subscribe(Vec<String>),
    /// Leave further messages unacknowledged, for our next start.
    StopReading,
    Disconnect,
}

pub struct Intake {
    dialer: Dialer,
    engine: EngineHandle,
    health: Health,
    commands: mpsc::UnboundedReceiver<Command>,
    room: Arc<Semaphore>,
    wanted: BTreeSet<String>,
    /// What our session at the broker is subscribed to. It is stored, as the session outlives us.
    held: BTreeSet<String>,
    reading: bool,
    leaving: bool,
    connection: Connection,
}

/// What lasts as long as one link.
#[derive(Default)]
struct Connection {
    number: u64,
    new_session: bool,
    messages: Vec<Received>,
    bytes: usize,
    unanswered_filters: VecDeque<String>,
    unanswered_removals: usize,
    refused_filters: usize,
    unanswered_statuses: usize,
    online: bool,
}

impl Intake {
    pub fn new(
        dialer: Dialer,
        engine: EngineHandle,
        health: Health,
        commands: mpsc::UnboundedReceiver<Command>,
        [wanted, held]: [Vec<String>; 2],
    ) -> Intake {
        Intake {
            dialer,
            engine,
            health,
            commands,
            room: Arc::new(Semaphore::new(WAITING_BYTES)),
            wanted: wanted.into_iter().collect(),
            held: held.into_iter().collect(),
            reading: true,
            leaving: false,
            connection: Connection::default(),
        }
    }

    /// Needs a thread of its own, which it blocks.
    pub async fn run(mut self) {
        while let Some(dialed) = self.dial().await {
            let error = match dialed {
                Ok(link) => match self.serve(link).await {
                    Err(error) if self.reading => {
                        format!("lost the connection to {}: {error}", self.dialer.broker())
                    }
                    _ => return,
                },
                Err(error) => error.to_string(),
            };
            let state = LinkState::Down(printable(&error).into());
            if self.health.set_link(state.clone()) {
                warn!("{state}; trying again");
                self.engine.run(|runner| runner.set_link(false));
            }
            // The broker will not send QoS 0 messages again.
            let _ = self.hand_over(None).await;
        }
    }

    /// `None` if we are told to stop first.
    async fn dial(&mut self) -> Option<Result<Link, LinkError>> {
        let mut dialing = pin!(self.dialer.dial());
        while self.reading {
            tokio::select! {
                dialed = &mut dialing => return Some(dialed),
                command = self.commands.recv() => match command? {
                    Command::Subscribe(filters) => self.wanted = filters.into_iter().collect(),
                    Command::Acknowledge(..) => {}
                    Command::StopReading | Command::Disconnect => self.reading = false,
                },
            }
        }
        None
    }

    async fn serve(&mut self, link: Link) -> Result<(), LinkError> {
        let Link {
            client,
            mut events,
            session_present,
            ..
        } = link;
        self.begin(&client, session_present).await?;
        loop {
            // Unconstrained, so that "pending" means that the socket is drained and not that tokio wants a turn.
            let mut next = pin!(unconstrained(events.next()));
            let event = match futures_util::poll!(&mut next) {
                Poll::Ready(event) => event,
                Poll::Pending => {
                    if !self.connection.messages.is_empty() {
                        self.hand_over(Some(&client)).await?;
                        std::thread::sleep(GATHER);
                    }
                    let mut silence = pin!(tokio::time::sleep(self.dialer.silence_limit()));
                    loop {
                        tokio::select! {
                            biased;
                            Some(command) = self.commands.recv() => self.obey(command, Some(&client))?,
                            event = &mut next => break event,
                            () = &mut silence => return Err(LinkError::new("the broker has stopped answering")),
                        }
                    }
                }
            };
            match event? {
                Event::Message(message) if self.reading => {
                    self.connection.bytes +=
                        MESSAGE_OVERHEAD + message.topic.len() + message.payload.len();
                    self.connection.messages.push(message);
                    if self.connection.bytes >= BATCH_BYTES {
                        self.hand_over(Some(&client)).await?;
                    }
                }
                Event::Subscribed(grant) => self.granted(grant, &client)?,
                Event::Unsubscribed => {
                    self.connection.unanswered_removals =
                        self.connection.unanswered_removals.saturating_sub(1);
                    self.check_ready(&client)?;
                }
                Event::Answered(..) => {
                    self.connection.unanswered_statuses =
                        self.connection.unanswered_statuses.saturating_sub(1);
                    // The broker has now also read every acknowledgement that went before our status.
                    if self.leaving && self.connection.unanswered_statuses == 0 {
                        client.disconnect()?;
                    }
                }
                Event::Closed => return Ok(()),
                _ => {}
            }
        }
    }

    async fn begin(&mut self, client: &Client, session_present: bool) -> Result<(), LinkError> {
        let version = if matches!(client, Client::V5(_)) {
            "5"
        } else {
            "3.1.1"
        };
        info!("connected to {} with MQTT {version}", self.dialer.broker());
        if !session_present && !take(&mut self.held).is_empty() {
            metrics::count_gap();
            warn!(
                "possible gap: the broker has lost our session, so messages that were published while we were away \
                 may be missing. Turn on the broker's persistence"
            );
        }
        self.connection = Connection {
            number: self.connection.number + 1,
            new_session: !session_present,
            ..Connection::default()
        };
        // Even a session that is present may lack some: we may have died between connecting and subscribing.
        self.subscribe(client, self.wanted.clone())?;
        self.hand_over(Some(client)).await
    }

    /// Adds before it removes, so that nothing falls between two filters that overlap.
    fn subscribe(&mut self, client: &Client, filters: BTreeSet<String>) -> Result<(), LinkError> {
        self.connection.refused_filters = 0;
        for filter in filters {
            // Metadata that was retained at QoS 0 while we were away is in no queue.
            client.subscribe(
                &filter,
                self.held.contains(&filter) && !filter.ends_with("/metadata/+"),
            )?;
            self.connection.unanswered_filters.push_back(filter);
        }
        for filter in self.held.difference(&self.wanted) {
            client.unsubscribe(filter)?;
            self.connection.unanswered_removals += 1;
        }
        self.held.extend(self.wanted.iter().cloned());
        self.remember_held();
        self.health
            .set_link(LinkState::Subscribing(self.dialer.broker()));
        self.check_ready(client)
    }

    fn granted(&mut self, grant: Grant, client: &Client) -> Result<(), LinkError> {
        let filter = self
            .connection
            .unanswered_filters
            .pop_front()
            .unwrap_or_default();
        match grant {
            Grant::AtLeastOnce => info!("subscribed to {filter}"),
            Grant::AtMostOnce => {
                warn!("the broker grants only QoS 0 for {filter}, so its messages can be lost")
            }
            Grant::Refused(reason) => {
                error!(
                    "the broker refused the subscription to {filter} ({reason}): check its access rules"
                );
                self.connection.refused_filters += 1;
            }
        }
        self.check_ready(client)
    }

    fn check_ready(&mut self, client: &Client) -> Result<(), LinkError> {
        if !self.connection.unanswered_filters.is_empty()
            || self.connection.unanswered_removals > 0
            || self.leaving
        {
            return Ok(());
        }
        self.held.clone_from(&self.wanted);
        self.remember_held();
        self.engine.run(|runner| runner.set_link(true));
        let broker = self.dialer.broker();
        let refused = self.connection.refused_filters > 0;
        self.health.set_link(if refused {
            LinkState::Refused(broker)
        } else {
            LinkState::Subscribed(broker)
        });
        if std::mem::replace(&mut self.connection.online, true) {
            Ok(())
        } else {
            self.announce(client, "online")
        }
    }

    fn remember_held(&self) {
        let held: Vec<_> = self.held.iter().cloned().collect();
        self.engine
            .run(move |runner| runner.remember_subscriptions(&held));
    }

    fn announce(&mut self, client: &Client, status: &str) -> Result<(), LinkError> {
        let topic = self.dialer.status_topic().unwrap_or_default().into();
        self.connection.unanswered_statuses += 1;
        client.publish(Publish {
            topic,
            payload: status.into(),
            retain: true,
            ..Publish::default()
        })
    }

    fn obey(&mut self, command: Command, client: Option<&Client>) -> Result<(), LinkError> {
        match (command, client) {
            (Command::Acknowledge(number, ids), Some(client))
                if number == self.connection.number =>
            {
                client.acknowledge(&ids)?;
            }
            // Its connection is gone. The broker will send those messages again, and we will know them.
            (Command::Acknowledge(..), _) => {}
            (Command::Subscribe(filters), client) => {
                let before = std::mem::replace(&mut self.wanted, filters.into_iter().collect());
                let retry = self.connection.refused_filters > 0;
                if let Some(client) = client.filter(|_| retry || self.wanted != before) {
                    let new = self
                        .wanted
                        .iter()
                        .filter(|filter| retry || !before.contains(*filter));
                    self.subscribe(client, new.cloned().collect())?;
                }
            }
            (Command::Disconnect, Some(client)) => {
                (self.reading, self.leaving) = (false, true);
                self.announce(client, OFFLINE)?;
            }
            (Command::StopReading | Command::Disconnect, _) => self.reading = false,
        }
        Ok(())
    }

    /// Waits while the engine is behind.
    async fn hand_over(&mut self, client: Option<&Client>) -> Result<(), LinkError> {
        let (arrived, arrived_at) = (clock::now(), Instant::now());
        let mut room = pin!(
            self.room
                .clone()
                .acquire_many_owned(self.connection.bytes.min(WAITING_BYTES) as u32)
        );
        let room = loop {
            tokio::select! {
                biased;
                Some(command) = self.commands.recv() => self.obey(command, client)?,
                Ok(room) = &mut room => break Some(room),
                () = async {}, if !self.reading => break None,
            }
        };
        let Connection {
            number,
            new_session,
            messages,
            bytes,
            ..
        } = &mut self.connection;
        let messages = std::mem::replace(messages, Vec::with_capacity(messages.len()));
        *bytes = 0;
        if let Some(_room) = room {
            let new_session = take(new_session);
            self.engine.deliver(Batch {
                messages,
                connection: *number,
                new_session,
                arrived,
                arrived_at,
                _room,
            });
        }
        Ok(())
    }
}
