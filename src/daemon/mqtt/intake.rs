//! The receiving connection: subscriptions, our status, messages to the engine and acknowledgements back.

use std::collections::HashMap;
use std::mem::{replace, take};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::coop::unconstrained;
use tracing::{error, info, warn};

use super::copies::{Copies, subscription_ids};
use super::dialer::Dialer;
use super::link::{Link, LinkError};
use super::packets::{Answer, Event, Grant, OFFLINE, Received, Terms};
use super::session::{Session, Subscription};
use crate::config::{MqttVersion, Subscriptions};
use crate::daemon::health::{Health, LinkState};
use crate::daemon::metrics;
use crate::daemon::runner::{EngineHandle, Runner};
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
/// A full disk must not keep us from connecting.
const SAVE_LIMIT: Duration = Duration::from_secs(2);

/// Messages that arrived together. One without any says that the broker has answered a ping.
pub struct Batch {
    pub messages: Vec<Received>,
    pub connection: u64,
    /// The broker has begun a new session, in which old packet ids mean nothing.
    pub new_session: bool,
    pub arrived_at: Instant,
    _room: OwnedSemaphorePermit,
}

pub enum Command {
    /// Packet ids in order of arrival, with the connection that they came on.
    Acknowledge(u64, Vec<u16>),
    Subscribe(Subscriptions),
    Ping,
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
    wanted: Subscriptions,
    session: Session,
    copies: Copies,
    reading: bool,
    leaving: bool,
    connection: Connection,
}

/// What lasts as long as one link.
#[derive(Default)]
struct Connection {
    number: u64,
    new_session: bool,
    has_subscription_ids: bool,
    messages: Vec<Received>,
    bytes: usize,
    /// The filters that we have asked to add or remove, by packet id.
    unanswered_filters: HashMap<u16, String>,
    has_refused_filter: bool,
    has_refused_status: bool,
    unanswered_statuses: usize,
    online: bool,
}

impl Intake {
    pub fn new(
        dialer: Dialer,
        engine: EngineHandle,
        health: Health,
        commands: mpsc::UnboundedReceiver<Command>,
        wanted: Subscriptions,
        session: Session,
    ) -> Intake {
        Intake {
            dialer,
            engine,
            health,
            commands,
            room: Arc::new(Semaphore::new(WAITING_BYTES)),
            wanted,
            session,
            copies: Copies::default(),
            reading: true,
            leaving: false,
            connection: Connection::default(),
        }
    }

    /// Needs a thread of its own, which it blocks.
    pub async fn run(mut self) {
        while let Some(dialed) = self.dial().await {
            let error = match dialed {
                Ok((link, terms)) => match self.serve(link, terms).await {
                    Err(error) if self.reading => {
                        format!("lost the connection to {}: {error}", self.dialer.broker())
                    }
                    _ => return,
                },
                Err(error) => {
                    self.session.doubt();
                    error.to_string()
                }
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
    async fn dial(&mut self) -> Option<Result<(Link, Terms), LinkError>> {
        let mut dialing = pin!(async {
            self.dialer.wait().await;
            // In case we die between the broker's answer and the storing of what it means.
            let mut doubted = self.session.clone();
            doubted.doubt();
            if doubted != self.session {
                self.engine.run(move |runner| runner.save_session(&doubted));
                let _ = tokio::time::timeout(SAVE_LIMIT, self.engine.flush()).await;
            }
            self.dialer.dial().await
        });
        while self.reading {
            tokio::select! {
                dialed = &mut dialing => return Some(dialed),
                command = self.commands.recv() => match command? {
                    Command::Subscribe(wanted) => self.wanted = wanted,
                    Command::Acknowledge(..) | Command::Ping => {}
                    Command::StopReading | Command::Disconnect => self.reading = false,
                },
            }
        }
        None
    }

    async fn serve(&mut self, mut link: Link, terms: Terms) -> Result<(), LinkError> {
        self.begin(&mut link, terms).await?;
        loop {
            // Unconstrained, so that "pending" means that the socket is drained and not that tokio wants a turn.
            let event = match unconstrained(link.next()).now_or_never() {
                Some(event) => event?,
                None => self.wait_for_event(&mut link).await?,
            };
            match event {
                Event::Message(mut message) if self.reading => {
                    message.is_copy = self.copies.is_copy(&message);
                    self.connection.bytes +=
                        MESSAGE_OVERHEAD + message.topic.len() + message.payload.len();
                    self.connection.messages.push(message);
                    if self.connection.bytes >= BATCH_BYTES {
                        self.hand_over(Some(&mut link)).await?;
                    }
                }
                Event::Pong => self.hand_over(Some(&mut link)).await?,
                Event::Subscribed(packet_id, grant) => {
                    self.filter_answered(packet_id, Some(grant), &mut link)?
                }
                Event::Unsubscribed(packet_id) => {
                    self.filter_answered(packet_id, None, &mut link)?
                }
                Event::Answered(_, answer) => {
                    self.status_answered(answer);
                    // The broker has now also read every acknowledgement that went before our status.
                    if self.leaving && self.connection.unanswered_statuses == 0 {
                        return link.disconnect().await;
                    }
                }
                _ => {}
            }
        }
    }

    async fn wait_for_event(&mut self, link: &mut Link) -> Result<Event, LinkError> {
        if !self.connection.messages.is_empty() {
            self.hand_over(Some(link)).await?;
            std::thread::sleep(GATHER);
        }
        loop {
            tokio::select! {
                biased;
                Some(command) = self.commands.recv() => self.obey(command, Some(link))?,
                event = link.next() => return event,
            }
        }
    }

    async fn begin(&mut self, link: &mut Link, terms: Terms) -> Result<(), LinkError> {
        info!(
            "connected to {} with MQTT {}",
            self.dialer.broker(),
            link.version
        );
        self.session.has_spoken_v5 |= link.version == MqttVersion::V5;
        if let Some(expiry) = terms
            .session_expiry
            .filter(|expiry| expiry.as_secs() < self.dialer.settings.session_expiry.as_secs())
        {
            warn!(
                "the broker keeps our session for only {} seconds, which is less than `session_expiry`: what is \
                 published during a longer stop is lost",
                expiry.as_secs()
            );
        }
        if !terms.session_present && !take(&mut self.session.subscriptions).is_empty() {
            self.engine.run(Runner::republish);
            if !self.dialer.settings.is_embedded {
                metrics::count_gap();
                warn!(
                    "possible gap: the broker has lost our session, so messages that were published while we were away \
                     may be missing. Turn on the broker's persistence"
                );
            }
        }
        self.connection = Connection {
            number: self.connection.number + 1,
            new_session: !terms.session_present,
            has_subscription_ids: terms.has_subscription_ids,
            ..Connection::default()
        };
        self.subscribe(link, true)?;
        self.hand_over(Some(link)).await
    }

    /// Adds before it removes, so that nothing falls between two filters that overlap.
    fn subscribe(&mut self, link: &mut Link, is_new_link: bool) -> Result<(), LinkError> {
        let filters = self.wanted.filters(self.connection.has_subscription_ids);
        for warning in self
            .wanted
            .warnings_for_broker(link.version, self.connection.has_subscription_ids)
        {
            warn!("{}", printable(&warning));
        }
        let mut wanted: Vec<_> = filters.iter().zip(subscription_ids(filters)).collect();
        // A subscription that gains an identifier must have it before the one that overlaps it begins.
        wanted.sort_by_cached_key(|(filter, _)| self.session.find(filter).is_none());
        for (filter, id) in wanted {
            let had = self.session.find(filter).cloned();
            let is_in_place = had
                .as_ref()
                .is_some_and(|had| had.is_certain && had.id == id);
            // Metadata that was retained at QoS 0 while we were away is in no queue.
            let wants_retained = had.is_none() || (is_new_link && filter.ends_with("/metadata/+"));
            // MQTT 5 lets us make sure without a replay of retained messages, which could overtake the queue.
            if is_in_place && !wants_retained && !(is_new_link && link.version == MqttVersion::V5) {
                continue;
            }
            let asked = Subscription {
                filter: filter.clone(),
                id,
                is_certain: false,
            };
            match self.session.find(filter) {
                Some(subscription) => *subscription = asked,
                None => self.session.subscriptions.push(asked),
            }
            self.connection
                .unanswered_filters
                .insert(link.subscribe(filter, id, wants_retained)?, filter.clone());
        }
        for unwanted in self
            .session
            .subscriptions
            .iter_mut()
            .filter(|it| !filters.contains(&it.filter))
        {
            unwanted.is_certain = false;
            self.connection
                .unanswered_filters
                .insert(link.unsubscribe(&unwanted.filter)?, unwanted.filter.clone());
        }
        self.connection.has_refused_filter = false;
        self.copies.follow(&self.session);
        self.save_session();
        self.health
            .set_link(LinkState::Subscribing(self.dialer.broker()));
        self.check_ready(link)
    }

    /// Without a grant, the filter has been removed.
    fn filter_answered(
        &mut self,
        packet_id: u16,
        grant: Option<Grant>,
        link: &mut Link,
    ) -> Result<(), LinkError> {
        let Some(filter) = self.connection.unanswered_filters.remove(&packet_id) else {
            return Ok(());
        };
        match &grant {
            Some(Grant::AtLeastOnce) => info!("subscribed to {filter}"),
            Some(Grant::AtMostOnce) => {
                warn!("the broker grants only QoS 0 for {filter}, so its messages can be lost")
            }
            Some(Grant::Refused(reason)) => {
                error!(
                    "the broker refused the subscription to {filter} ({reason}): check its access rules and limits"
                );
                self.connection.has_refused_filter = true;
            }
            None => info!("unsubscribed from {filter}"),
        }
        let is_asked_again = self
            .connection
            .unanswered_filters
            .values()
            .any(|asked| *asked == filter);
        match (grant, self.session.find(&filter)) {
            _ if is_asked_again => {}
            (Some(Grant::AtLeastOnce | Grant::AtMostOnce), Some(subscription)) => {
                subscription.is_certain = true
            }
            _ => {
                self.session.remove(&filter);
                self.copies.follow(&self.session);
            }
        }
        self.check_ready(link)
    }

    fn check_ready(&mut self, link: &mut Link) -> Result<(), LinkError> {
        if !self.connection.unanswered_filters.is_empty() || self.leaving {
            return Ok(());
        }
        self.save_session();
        self.engine.run(|runner| runner.set_link(true));
        if !replace(&mut self.connection.online, true)
            || take(&mut self.connection.has_refused_status)
        {
            self.announce(link, "online")?;
        }
        self.report();
        Ok(())
    }

    fn report(&self) {
        let broker = self.dialer.broker();
        self.health.set_link(match self.connection {
            Connection {
                has_refused_filter: true,
                ..
            } => LinkState::Refused(broker, "a subscription"),
            Connection {
                has_refused_status: true,
                ..
            } => LinkState::Refused(broker, "our status"),
            _ => LinkState::Subscribed(broker),
        });
    }

    fn save_session(&self) {
        let session = self.session.clone();
        self.engine.run(move |runner| runner.save_session(&session));
    }

    fn announce(&mut self, link: &mut Link, status: &str) -> Result<(), LinkError> {
        let topic = self.dialer.status_topic().unwrap_or_default().into();
        self.connection.unanswered_statuses += 1;
        link.publish(&Publish {
            topic,
            payload: status.into(),
            retain: true,
            ..Publish::default()
        })
        .map(drop)
    }

    fn status_answered(&mut self, answer: Answer) {
        self.connection.unanswered_statuses = self.connection.unanswered_statuses.saturating_sub(1);
        let reason = match &answer {
            Answer::Accepted => return,
            Answer::OverQuota => "QuotaExceeded",
            Answer::Refused(reason) => reason,
        };
        let topic = self.dialer.status_topic().unwrap_or_default();
        error!(
            "the broker refused our status on {topic} ({reason}): check its access rules and limits, then reload"
        );
        self.connection.has_refused_status = true;
        self.report();
    }

    fn obey(&mut self, command: Command, link: Option<&mut Link>) -> Result<(), LinkError> {
        match (command, link) {
            (Command::Acknowledge(number, ids), Some(link)) if number == self.connection.number => {
                link.acknowledge(&ids)?
            }
            (Command::Ping, Some(link)) => link.ping()?,
            // Its connection is gone. The broker will send those messages again, and we will know them.
            (Command::Acknowledge(..) | Command::Ping, _) => {}
            (Command::Subscribe(wanted), link) => {
                self.wanted = wanted;
                if let Some(link) = link {
                    self.subscribe(link, false)?;
                }
            }
            (Command::Disconnect, Some(link)) => {
                (self.reading, self.leaving) = (false, true);
                self.announce(link, OFFLINE)?;
            }
            (Command::StopReading | Command::Disconnect, _) => self.reading = false,
        }
        Ok(())
    }

    /// Waits while the engine is behind.
    async fn hand_over(&mut self, mut link: Option<&mut Link>) -> Result<(), LinkError> {
        let arrived_at = Instant::now();
        let mut room = pin!(
            self.room
                .clone()
                .acquire_many_owned(self.connection.bytes.min(WAITING_BYTES) as u32)
        );
        let room = loop {
            let idle = async { Some(link.as_mut()?.idle().await) };
            tokio::select! {
                biased;
                Some(command) = self.commands.recv() => self.obey(command, link.as_deref_mut())?,
                Ok(room) = &mut room => break Some(room),
                () = async {}, if !self.reading => break None,
                Some(Err(error)) = idle => return Err(error),
            }
        };
        let Connection {
            number,
            new_session,
            messages,
            bytes,
            ..
        } = &mut self.connection;
        let messages = replace(messages, Vec::with_capacity(messages.len()));
        *bytes = 0;
        if let Some(_room) = room {
            let new_session = take(new_session);
            self.engine.deliver(Batch {
                messages,
                connection: *number,
                new_session,
                arrived_at,
                _room,
            });
        }
        Ok(())
    }
}
