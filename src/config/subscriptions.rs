//! What the daemon subscribes to, and what its broker has to support for that.

use super::{MqttSettings, MqttVersion};
use crate::engine::RuleSet;
use crate::engine::forward::Condition;
use crate::message::{self, TopicFilter};

/// AWS IoT allows a connection this many, and NATS 63.
const USUAL_LIMIT: usize = 50;

#[derive(Clone, Debug)]
pub struct Subscriptions {
    exact: Vec<String>,
    /// Widened until no two overlap, for a broker that cannot say which subscription a message is for.
    disjoint: Vec<String>,
    needs_user_properties: bool,
}

impl Subscriptions {
    pub fn of(rules: &RuleSet) -> Subscriptions {
        let mut filters = rules.filters();
        filters
            .extend(home_assistant_status(rules).and_then(|topic| TopicFilter::parse(&topic).ok()));
        let of_routes = rules
            .forwards
            .routes
            .iter()
            .flat_map(|route| &route.triggers);
        let of_webhooks = rules
            .forwards
            .webhooks
            .iter()
            .flat_map(|webhook| &webhook.triggers);
        let mut conditions = of_routes
            .chain(of_webhooks)
            .flat_map(|trigger| &trigger.conditions);
        Subscriptions {
            exact: message::exact_subscriptions(&filters),
            disjoint: message::subscriptions(&filters),
            needs_user_properties: conditions
                .any(|condition| matches!(condition, Condition::Account(_))),
        }
    }

    pub fn filters(&self, has_subscription_ids: bool) -> &[String] {
        if has_subscription_ids {
            &self.exact
        } else {
            &self.disjoint
        }
    }

    pub fn warnings_for_broker(
        &self,
        version: MqttVersion,
        has_subscription_ids: bool,
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        if version == MqttVersion::V3 && self.needs_user_properties {
            warnings.push("a `cid` filter matches nothing on MQTT 3.1.1, which has no user properties: it needs MQTT 5".into());
        }
        if !has_subscription_ids && self.exact != self.disjoint {
            let only_in = |these: &[String], those: &[String]| {
                let only: Vec<_> = these
                    .iter()
                    .filter(|filter| !those.contains(filter))
                    .map(String::as_str)
                    .collect();
                only.join(", ")
            };
            warnings.push(format!(
                "without MQTT 5's subscription identifiers, overlapping filters are widened: {} arrive through {}. Make them disjoint to receive no more than they name",
                only_in(&self.exact, &self.disjoint),
                Some(only_in(&self.disjoint, &self.exact)).filter(|wider| !wider.is_empty()).unwrap_or("another filter".into()),
            ));
        }
        warnings
    }
}

/// Where Home Assistant says that it has started, and wants discovery again.
pub fn home_assistant_status(rules: &RuleSet) -> Option<String> {
    rules
        .discovery
        .as_ref()
        .map(|discovery| format!("{}/status", discovery.prefix))
}

/// What can be told without asking the broker.
pub(super) fn warnings(rules: &RuleSet, mqtt: &MqttSettings) -> Vec<String> {
    let subscriptions = Subscriptions::of(rules);
    let version = mqtt.version.unwrap_or(MqttVersion::V5);
    let mut warnings = subscriptions.warnings_for_broker(version, version == MqttVersion::V5);
    let filters = subscriptions.filters(version == MqttVersion::V5);
    if filters.len() > USUAL_LIMIT {
        warnings.push(format!("there are {} subscriptions, where AWS IoT allows {USUAL_LIMIT} and NATS 63: write + in place of a list of alternatives", filters.len()));
    }
    if rules
        .filters()
        .iter()
        .any(TopicFilter::has_too_many_alternatives)
    {
        warnings.push("a topic has too many alternatives to subscribe to each, so its subscription is widened to +".into());
    }
    let of_sources = message::subscriptions(rules.sources.iter().flat_map(|source| &source.topics));
    if !mqtt.connect_delay.is_zero() && of_sources.len() > 1 {
        warnings.push(format!(
            "`connect_delay` is set, as for NATS, and the sources need {} subscriptions. With more than one, NATS sends a \
             backlog of over 1,024 messages out of order, and results are lost: give each instance one partition and one topic filter",
            of_sources.len()
        ));
    }
    warnings
}
