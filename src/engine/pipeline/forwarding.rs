//! Offering devices' messages to routes and webhooks.

use super::Engine;
use crate::engine::events::Incoming;
use crate::engine::forward::Envelope;
use crate::engine::time::Place;

impl Engine {
    /// Offers those that name a source the message in its slots, decoded and with its computed fields.
    #[inline(never)]
    pub(super) fn forward_decoded(&mut self, place: Place, message: &Incoming) {
        let whole = self.rules.sources[place.source].compiled.whole_slot;
        let Some(fields) = whole.and_then(|whole| self.sources[place.source].slots.boxed(whole))
        else {
            return;
        };
        let payload = fields.to_json();
        let mut envelope = Envelope::new(
            message.topic,
            payload.as_bytes(),
            message.user_properties,
            self.clock.now(),
        );
        envelope.source = Some(place.source);
        let mut outputs = Vec::new();
        self.rules.forwards.offer(
            &envelope.within(self.around_event(Some(&self.devices[place].id))),
            &self.rules.prefix,
            &mut outputs,
        );
        outputs
            .into_iter()
            .for_each(|output| self.events.housekeeping(output));
    }

    /// Offers routes and webhooks a message as it came from the broker.
    pub(super) fn forward_message(&mut self, message: &Incoming, device: Option<Place>) {
        if message.payload.len() > self.rules.limits.payload {
            if self
                .rules
                .forwarded_filters()
                .any(|filter| filter.matches(message.topic))
            {
                self.unforwarded += 1;
                if self.unforwarded == 1 {
                    let topic = message.topic;
                    self.events.notice(format!("routes and webhooks skip messages over `payload` under [limits], such as one on {topic}"));
                }
            }
        } else if !message.retained {
            let id = device
                .and_then(|place| Some(&*self.devices.of(place.source).get(place.device)?.id));
            let envelope = Envelope::new(
                message.topic,
                message.payload,
                message.user_properties,
                self.clock.now(),
            );
            let mut outputs = Vec::new();
            self.rules.forwards.offer(
                &envelope.within(self.around_event(id)),
                &self.rules.prefix,
                &mut outputs,
            );
            outputs
                .into_iter()
                .for_each(|output| self.events.housekeeping(output));
        }
    }
}
