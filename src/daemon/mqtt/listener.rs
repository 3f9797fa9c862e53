//! Listening beside the daemon, through a clean session that leaves nothing behind at the broker.

use std::error::Error;

use super::copies::{Copies, subscription_ids};
use super::link::{Link, LinkError};
use super::packets::{Event, Grant};
use super::session::{Session, Subscription};
use super::{Dialer, Received};
use crate::config::MqttSettings;
use crate::message::{self, TopicFilter};

pub enum Heard {
    Message(Received),
    /// The broker, without credentials, has answered every subscription.
    Subscribed(String),
    /// Something that leaves a gap in what is heard.
    Trouble(String),
}

pub struct Listener {
    dialer: Dialer,
    filters: Vec<TopicFilter>,
    link: Option<Link>,
    has_connected: bool,
    copies: Copies,
    /// Filters, by the packet id of their subscription.
    unanswered: Vec<(u16, String)>,
}

impl Listener {
    /// It joins no shared subscription, which would take messages away from the group.
    pub fn new(settings: MqttSettings, filters: &[TopicFilter]) -> Result<Listener, rustls::Error> {
        let client_id = format!("telerule-rec-{:08x}", fastrand::u32(..));
        Ok(Listener {
            dialer: Dialer::without_session(settings, client_id)?,
            filters: filters.iter().map(TopicFilter::unshared).collect(),
            link: None,
            has_connected: false,
            copies: Copies::default(),
            unanswered: Vec::new(),
        })
    }

    /// Fails only if no broker takes the first connection. One that is lost later is made again.
    pub async fn next(&mut self) -> Result<Heard, Box<dyn Error>> {
        let mut tries = 0;
        while self.link.is_none() {
            self.dialer.wait().await;
            tries += 1;
            match self.connect().await {
                Ok(link) => (self.link, self.has_connected) = (Some(link), true),
                Err(error) if !self.has_connected && tries >= self.dialer.settings.urls.len() => {
                    return Err(error.into());
                }
                Err(_) => {}
            }
        }
        Ok(self.hear().await.unwrap_or_else(|error| {
            self.link = None;
            Heard::Trouble(format!(
                "lost the connection to {}: {error}; trying again",
                self.dialer.broker()
            ))
        }))
    }

    async fn connect(&mut self) -> Result<Link, LinkError> {
        let (mut link, terms) = self.dialer.dial().await?;
        let filters = match terms.has_subscription_ids {
            true => message::exact_subscriptions(&self.filters),
            false => message::subscriptions(&self.filters),
        };
        let mut session = Session::default();
        self.unanswered.clear();
        for (filter, id) in filters.iter().zip(subscription_ids(&filters)) {
            self.unanswered
                .push((link.subscribe(filter, id, true)?, filter.clone()));
            session.subscriptions.push(Subscription {
                filter: filter.clone(),
                id,
                is_certain: true,
            });
        }
        self.copies.follow(&session);
        Ok(link)
    }

    async fn hear(&mut self) -> Result<Heard, LinkError> {
        let link = self.link.as_mut().ok_or(LinkError::HungUp)?;
        loop {
            match link.next().await? {
                Event::Message(message) => {
                    if message.packet_id != 0 {
                        link.acknowledge(&[message.packet_id])?;
                    }
                    if !self.copies.is_copy(&message) {
                        return Ok(Heard::Message(message));
                    }
                }
                Event::Subscribed(packet_id, grant) => {
                    let answered = self
                        .unanswered
                        .extract_if(.., |(id, _)| *id == packet_id)
                        .next();
                    if let (Some((_, filter)), Grant::Refused(reason)) = (answered, grant) {
                        return Ok(Heard::Trouble(format!(
                            "the broker refused the subscription to {filter}: {reason}"
                        )));
                    } else if self.unanswered.is_empty() {
                        return Ok(Heard::Subscribed(self.dialer.broker()));
                    }
                }
                _ => {}
            }
        }
    }
}
