//! Routes and webhooks that would never be called, or could stop the rules.

use super::Entry;
use crate::engine::RuleSet;
use crate::engine::forward::Trigger;
use crate::lang::{Setting, nearest};
use crate::message::TopicFilter;

/// Warns of each topic under our prefix that none of our events has.
pub(super) fn check_topics(entries: &[Entry], rules: &RuleSet) {
    let events = event_topics(rules);
    for topic in entries
        .iter()
        .filter_map(|entry| entry.peek("topic"))
        .flat_map(|topics| topics.each())
    {
        let Some(trigger) = topic
            .as_text()
            .and_then(|_| Trigger::parse(&topic.expanded()?, Setting::default()).ok())
        else {
            continue;
        };
        let Some(rest) = rules
            .under_prefix(&trigger.plain)
            .filter(|_| rules.is_own_topic(&trigger.plain))
        else {
            continue;
        };
        let matches = |event: &String| {
            TopicFilter::parse(event).is_ok_and(|event| event.overlaps(&trigger.filter))
        };
        if rest.split('/').next() == Some("status") {
            topic.refuse(
                "no route or webhook is called for telerule's own status, since a daemon that has died calls nothing",
                "watch this topic from another instance, which has a `prefix` of its own",
            );
        } else if !events.iter().any(matches) {
            let names = events.iter().filter_map(|event| rules.under_prefix(event));
            let help = match nearest(rest, names) {
                Some(near) => format!("did you mean `{}/{near}`?", rules.prefix),
                None => format!("a rule's results are on {}/rule/NAME/DEVICE", rules.prefix),
            };
            topic.warn("no event of this configuration has such a topic", help);
        }
    }
}

fn event_topics(rules: &RuleSet) -> Vec<String> {
    let mut topics = vec!["rejected/metadata".to_owned()];
    for source in &rules.sources {
        topics.push(format!("rejected/{}", source.name));
        topics.extend(
            source
                .rules
                .iter()
                .flat_map(|rule| ["rule", "alarm"].map(|root| format!("{root}/{}/+", rule.name))),
        );
        for calculator in &source.calculators.list {
            topics.extend(
                ["interval", "state"]
                    .map(|root| format!("{root}/gw/calcs/{}/devices/+/+", calculator.key)),
            );
        }
    }
    for board in &rules.boards {
        topics.push(format!(
            "board/{}{}",
            board.name,
            if board.each.is_some() { "/+" } else { "" }
        ));
    }
    topics
        .iter()
        .map(|topic| format!("{}/{topic}", rules.prefix))
        .collect()
}

/// Advises `max_waiting` for each webhook that takes devices' messages, which can soon fill the outbox.
pub(super) fn check_queues(entries: &[Entry], rules: &RuleSet) {
    for name in entries.iter().filter_map(|entry| entry.peek("name")) {
        let webhook = rules
            .forwards
            .webhooks
            .iter()
            .find(|webhook| Some(webhook.name.as_str()) == name.as_text());
        let is_on_devices = |trigger: &Trigger| {
            !rules.is_own_topic(&trigger.plain)
                && !trigger.plain.starts_with("flespi/interval/")
                && !trigger.plain.starts_with("flespi/state/")
        };
        if webhook.is_some_and(|webhook| {
            webhook.max_waiting.is_none() && webhook.triggers.iter().any(is_on_devices)
        }) {
            name.warn(
                "while this webhook's endpoint is down, devices' messages can fill the outbox, and then every rule stops",
                "set `max_waiting`, such as 10000: beyond it, its oldest calls become dead letters",
            );
        }
    }
}
