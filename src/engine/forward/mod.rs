//! Routes and webhooks: which messages they take, and what they make of them.

mod envelope;
mod escape;
mod route;
mod secret;
mod template;
mod trigger;
mod webhook;

use std::sync::Arc;

pub use envelope::{Envelope, Formula};
pub use escape::Context;
pub use route::Route;
pub use secret::Secret;
pub use template::{Template, TemplateSetting};
pub use trigger::{Condition, Trigger};
pub use webhook::{Chain, OnInvalid, Progress, Request, Step, Verdict, Webhook};

use super::{Call, Engine, Incoming, Output, RuleSet};
use crate::message::TopicFilter;

/// Every route and webhook of a rule set.
#[derive(Debug, Default)]
pub struct Forwards {
    pub routes: Vec<Route>,
    /// Shared with the daemon's senders.
    pub webhooks: Vec<Arc<Webhook>>,
}

impl Forwards {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.routes.is_empty() && self.webhooks.is_empty()
    }

    /// Offers a message from the broker, or one of our own events, whose topics start with `prefix`.
    fn offer(&self, message: &Envelope, prefix: &str, outputs: &mut Vec<Output>) {
        let alias = flespi_alias(message.topic, prefix);
        let takes = |triggers: &[Trigger]| {
            triggers
                .iter()
                .any(|trigger| trigger.takes(message, alias.as_deref()))
        };
        // A prefix of several levels would shift the `topics[n]` of a template that was written for flespi.
        let renamed = |triggers: &[Trigger]| {
            alias.as_deref().filter(|alias| {
                prefix.contains('/') && triggers.iter().any(|it| it.is_flespis(alias))
            })
        };
        for route in self.routes.iter().filter(|route| takes(&route.triggers)) {
            let renamed = renamed(&route.triggers).map(|topic| {
                Envelope::new(
                    topic,
                    message.payload,
                    message.user_properties,
                    message.time,
                )
            });
            outputs.extend(route.forward(renamed.as_ref().unwrap_or(message)));
        }
        for webhook in self
            .webhooks
            .iter()
            .filter(|webhook| takes(&webhook.triggers))
        {
            let trigger = message.to_publish(
                renamed(&webhook.triggers).unwrap_or(message.topic).into(),
                false,
            );
            outputs.push(Output::Call(Call {
                webhook: webhook.name.clone(),
                trigger,
                time: message.time,
            }));
        }
    }
}

impl RuleSet {
    /// What routes and webhooks need from the broker. Our own events reach them without it.
    pub(super) fn forwarded_filters(&self) -> impl Iterator<Item = &TopicFilter> {
        let Forwards { routes, webhooks } = &self.forwards;
        let triggers = routes
            .iter()
            .flat_map(|route| &route.triggers)
            .chain(webhooks.iter().flat_map(|hook| &hook.triggers));
        triggers
            .filter(|trigger| !self.is_own_topic(&trigger.plain))
            .map(|trigger| &trigger.filter)
    }
}

impl Engine {
    /// Exact repeats that the sources have seen, if anything is forwarded at all.
    #[inline]
    pub(super) fn repeats_if_forwarding(&self) -> Option<u64> {
        (!self.rules.forwards.is_empty()).then(|| {
            self.fleets
                .iter()
                .map(|fleet| fleet.counters.totals.repeats)
                .sum()
        })
    }

    /// Offers a message that the sources have had.
    pub(super) fn forward_message(&mut self, message: &Incoming) {
        if message.payload.len() > self.rules.limits.payload {
            if self
                .rules
                .forwarded_filters()
                .any(|filter| filter.matches(message.topic))
            {
                self.unforwarded += 1;
                self.asides.extend((self.unforwarded == 1).then(|| {
                    Output::Notice(format!(
                        "routes and webhooks skip messages over `payload` under [limits], such as one on {}",
                        message.topic
                    ))
                }));
            }
        } else if !message.retained {
            let envelope = Envelope::new(
                message.topic,
                message.payload,
                message.user_properties,
                self.clock.now(),
            );
            self.rules
                .forwards
                .offer(&envelope, &self.rules.prefix, &mut self.asides);
        }
    }

    #[inline]
    pub(super) fn forward_events(&mut self, outputs: &[Output]) {
        for output in if self.rules.forwards.is_empty() {
            &[]
        } else {
            outputs
        } {
            if let Output::Publish(event) = output {
                self.rules.forwards.offer(
                    &Envelope::of(event, self.clock.now()),
                    &self.rules.prefix,
                    &mut self.asides,
                );
            }
        }
    }
}

/// The topic on which flespi would publish one of our calculators' events.
fn flespi_alias(topic: &str, prefix: &str) -> Option<String> {
    let rest = topic.strip_prefix(prefix)?;
    (rest.starts_with("/interval/") || rest.starts_with("/state/gw/calcs/"))
        .then(|| format!("flespi{rest}"))
}
