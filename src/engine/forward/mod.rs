//! Routes and webhooks: which messages they take, and what they make of them.

mod envelope;
mod escape;
mod route;
mod secret;
mod template;
mod trial_call;
mod trigger;
mod webhook;

use std::sync::Arc;

pub use envelope::{Envelope, Formula};
pub use escape::Context;
pub use route::Route;
pub use secret::Secret;
pub use template::{Template, TemplateSetting, split};
pub use trial_call::TrialCall;
pub use trigger::{Condition, Trigger};
pub use webhook::{Chain, OnInvalid, Progress, Request, Step, Verdict, Webhook};

use super::events::{Call, Output};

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

    pub(super) fn triggers(&self) -> impl Iterator<Item = &Trigger> {
        let of_routes = self.routes.iter().flat_map(|route| &route.triggers);
        of_routes.chain(self.webhooks.iter().flat_map(|webhook| &webhook.triggers))
    }

    /// Whether an expression may ask where the device of an event is, so that sources must remember positions.
    pub(super) fn reads_position(&self) -> bool {
        self.triggers().any(Trigger::reads_position)
            || self
                .routes
                .iter()
                .flat_map(|route| route.body.iter().chain([&route.to]))
                .chain(self.webhooks.iter().flat_map(|webhook| webhook.templates()))
                .any(Template::reads_position)
    }

    /// Offers a message from the broker, or one of our own events, whose topics start with `prefix`.
    pub(super) fn offer(&self, message: &Envelope, prefix: &str, outputs: &mut Vec<Output>) {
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
                    message.around.now,
                )
                .within(message.around)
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
                time: message.around.now,
                device: message.around.device.map(Into::into),
                about: webhook.about(&message.around),
            }));
        }
    }
}

/// The topic on which flespi would publish one of our calculators' events.
fn flespi_alias(topic: &str, prefix: &str) -> Option<String> {
    let rest = topic.strip_prefix(prefix)?;
    (rest.starts_with("/interval/") || rest.starts_with("/state/gw/calcs/"))
        .then(|| format!("flespi{rest}"))
}
