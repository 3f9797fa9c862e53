//! Every metric, with its help. The engine counts in plain numbers, which are copied at each scrape.

use std::time::Duration;

use metrics::{
    Histogram, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::health::Report;
use super::queues::Queues;
use super::store::outbox::Queue;
use crate::engine::{Engine, Reason, RuleSet, SourceStats};

const COUNTERS: &[(&str, &str)] = &[
    ("telerule_messages_total", "Messages that reached a source"),
    (
        "telerule_messages_rejected_total",
        "Messages that a source rejected",
    ),
    (
        "telerule_messages_redelivered_total",
        "Messages that the broker sent again and that were not counted again",
    ),
    (
        "telerule_messages_late_total",
        "Messages that were older than their device's newest",
    ),
    (
        "telerule_messages_repeated_total",
        "Exact repeats of a timestamped message, which were skipped",
    ),
    (
        "telerule_messages_unremembered_total",
        "Messages with a value over the limit of what a device remembers",
    ),
    (
        "telerule_messages_unforwarded_total",
        "Messages that routes and webhooks skipped for their size",
    ),
    (
        "telerule_devices_forgotten_total",
        "Devices that were forgotten: by `forget`, by hand, or to make room",
    ),
    (
        "telerule_wrong_clocks_total",
        "Times that a device's clock was found to be wrong",
    ),
    (
        "telerule_alertmanager_requests_total",
        "Requests to Alertmanager, by their outcome",
    ),
    (
        "telerule_rule_evaluations_total",
        "Messages that a rule judged",
    ),
    (
        "telerule_rule_matches_total",
        "Messages for which a rule's condition held",
    ),
    (
        "telerule_rule_errors_total",
        "Messages for which a rule's condition failed with an error",
    ),
    (
        "telerule_evaluations_total",
        "Evaluations of expressions in rules and calculators, by what ran them",
    ),
    (
        "telerule_interval_events_total",
        "Intervals that a calculator created, updated or deleted",
    ),
    (
        "telerule_calculator_recalculations_total",
        "Times that a calculator ran some of a device's messages again",
    ),
    (
        "telerule_calculator_messages_too_old_total",
        "Late messages from before a calculator's history, which it skipped",
    ),
    (
        "telerule_calculator_counters_truncated_total",
        "Times that a counter reached the limit of what it may gather",
    ),
    (
        "telerule_webhook_calls_total",
        "Webhook calls that were delivered or failed for good, and attempts that were retried",
    ),
    (
        "telerule_webhook_absent_values_total",
        "Values that a webhook's body or headers named and its message lacked",
    ),
    (
        "telerule_vestaboard_calls_total",
        "Requests to a physical board",
    ),
    (
        "telerule_dead_letters_added_total",
        "Events and calls that became dead letters",
    ),
    (
        "telerule_dead_letters_dropped_total",
        "Old dead letters that were deleted to stay within the outbox limit",
    ),
    (
        "telerule_outbox_full_total",
        "Times that the outbox reached its limit and intake paused",
    ),
    (
        "telerule_commit_failures_total",
        "Attempts to write the state that failed",
    ),
    (
        "telerule_mqtt_gaps_total",
        "Times that the broker had lost our session, and perhaps messages with it",
    ),
    ("telerule_reloads_total", "Reloads of the configuration"),
];
const GAUGES: &[(&str, &str)] = &[
    ("telerule_devices", "Devices that are remembered"),
    (
        "telerule_rule_firing",
        "Devices for which a rule's result is now true",
    ),
    (
        "telerule_mqtt_connected",
        "1 while the receiving connection is up",
    ),
    (
        "telerule_ready",
        "1 while the broker has granted every subscription and our status, and intake is not paused",
    ),
    (
        "telerule_paused",
        "1 while messages are left with the broker, because the disk or the outbox is full",
    ),
    (
        "telerule_outbox_events",
        "Events and calls that wait to be delivered",
    ),
    ("telerule_dead_letters", "Dead letters that are kept"),
];
const COMMIT_LATENCY: &str = "telerule_commit_latency_seconds";
const LATENCY_BUCKETS: &[f64] = &[
    0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0,
];
/// The exporter keeps each sample of a histogram until it is asked to sort them into buckets.
const UPKEEP: Duration = Duration::from_secs(1);

pub fn install() -> PrometheusHandle {
    let recorder = PrometheusBuilder::new()
        .set_buckets(LATENCY_BUCKETS)
        .expect("there are buckets")
        .build_recorder();
    let handle = recorder.handle();
    let _ = metrics::set_global_recorder(recorder);
    COUNTERS
        .iter()
        .for_each(|(name, help)| describe_counter!(*name, *help));
    GAUGES
        .iter()
        .for_each(|(name, help)| describe_gauge!(*name, *help));
    describe_histogram!(
        COMMIT_LATENCY,
        "Time from a message's arrival to the commit of its effects"
    );
    handle
}

pub async fn keep_up(handle: PrometheusHandle) {
    loop {
        tokio::time::sleep(UPKEEP).await;
        handle.run_upkeep();
    }
}

/// Starts series at 0, or `increase()` would miss the first time that each is counted.
pub fn introduce(rules: &RuleSet) {
    for name in [
        "messages_redelivered",
        "dead_letters_dropped",
        "outbox_full",
        "commit_failures",
        "mqtt_gaps",
    ] {
        let _ = counter!(format!("telerule_{name}_total"));
    }
    for outcome in ["loaded", "refused"] {
        let _ = counter!("telerule_reloads_total", "outcome" => outcome);
    }
    let _ = counter!("telerule_dead_letters_added_total", "queue" => Queue::Broker.to_string());
    for name in rules.forwards.webhooks.iter().map(|webhook| &webhook.name) {
        let _ = counter!("telerule_dead_letters_added_total", "queue" => Queue::Webhook(name.clone()).to_string());
        count_absent_values(name, 0);
        for outcome in ["delivered", "retried", "failed"] {
            let _ = counter!("telerule_webhook_calls_total", "webhook" => name.clone(), "outcome" => outcome);
        }
    }
}

/// A rule that a reload removes would otherwise seem to go on firing.
pub fn retire(rules: &RuleSet) {
    for rule in rules.sources.iter().flat_map(|source| &source.rules) {
        gauge!("telerule_rule_firing", "rule" => rule.name.to_string()).set(0);
    }
}

pub fn copy_from_engine(engine: &Engine) {
    let stats = engine.stats();
    gauge!("telerule_devices").set(
        stats
            .sources
            .iter()
            .map(|source| source.devices as f64)
            .sum::<f64>(),
    );
    counter!("telerule_messages_unforwarded_total").absolute(stats.unforwarded);
    let rejected = stats
        .sources
        .iter()
        .map(|source| (source.name.as_str(), &source.rejected));
    for (source, counts) in rejected.chain([("metadata", &stats.metadata_rejected)]) {
        for (reason, count) in Reason::ALL.iter().zip(counts) {
            counter!("telerule_messages_rejected_total", "source" => source.to_owned(), "reason" => reason.label())
                .absolute(*count);
        }
    }
    let total = |count: fn(&SourceStats) -> u64| stats.sources.iter().map(count).sum();
    counter!("telerule_evaluations_total", "engine" => "jit")
        .absolute(total(|source| source.jit_evaluations));
    counter!("telerule_evaluations_total", "engine" => "interpreter")
        .absolute(total(|source| source.interpreter_evaluations));
    for source in &stats.sources {
        for (name, count) in [
            ("telerule_messages_total", source.messages),
            ("telerule_messages_late_total", source.late),
            ("telerule_messages_repeated_total", source.repeats),
            ("telerule_wrong_clocks_total", source.wrong_clocks),
            ("telerule_messages_unremembered_total", source.unremembered),
            ("telerule_devices_forgotten_total", source.forgotten),
        ] {
            counter!(name, "source" => source.name.to_string()).absolute(count);
        }
        for stats in &source.calculators {
            let calculator = ("calculator", stats.key.to_string());
            for (event, count) in [
                ("created", stats.created),
                ("updated", stats.updated),
                ("deleted", stats.deleted),
            ] {
                counter!(
                    "telerule_interval_events_total",
                    &[calculator.clone(), ("event", event.into())]
                )
                .absolute(count);
            }
            let labels = [calculator];
            counter!("telerule_calculator_recalculations_total", &labels)
                .absolute(stats.recalculations);
            counter!("telerule_calculator_messages_too_old_total", &labels).absolute(stats.too_old);
            counter!("telerule_calculator_counters_truncated_total", &labels)
                .absolute(stats.truncated);
        }
        for rule in &source.rules {
            let labels = [("rule", rule.name.to_string())];
            counter!("telerule_rule_evaluations_total", &labels).absolute(rule.evaluations);
            counter!("telerule_rule_matches_total", &labels).absolute(rule.matches);
            counter!("telerule_rule_errors_total", &labels).absolute(rule.errors);
            gauge!("telerule_rule_firing", &labels).set(rule.firing as f64);
        }
    }
}

pub fn copy_from_daemon(report: &Report, queues: &Queues) {
    gauge!("telerule_mqtt_connected").set(u8::from(report.is_connected()));
    gauge!("telerule_ready").set(u8::from(report.is_ready()));
    gauge!("telerule_paused").set(u8::from(report.is_paused()));
    gauge!("telerule_outbox_events").set(queues.depth() as f64);
    if let Ok(count) = queues.reader().dead_letter_count() {
        gauge!("telerule_dead_letters").set(count);
    }
}

pub fn commit_latency() -> Histogram {
    histogram!(COMMIT_LATENCY)
}

pub fn count_redelivered(messages: u64) {
    counter!("telerule_messages_redelivered_total").increment(messages);
}

pub fn count_call(webhook: &str, outcome: &'static str) {
    counter!("telerule_webhook_calls_total", "webhook" => webhook.to_owned(), "outcome" => outcome)
        .increment(1);
}

pub fn count_absent_values(webhook: &str, values: usize) {
    counter!("telerule_webhook_absent_values_total", "webhook" => webhook.to_owned())
        .increment(values as u64);
}

pub fn count_grid(board: &str, outcome: &'static str) {
    counter!("telerule_vestaboard_calls_total", "board" => board.to_owned(), "outcome" => outcome)
        .increment(1);
}

pub fn count_dead_letter(queue: &Queue) {
    counter!("telerule_dead_letters_added_total", "queue" => queue.to_string()).increment(1);
}

pub fn count_dropped_dead_letters(letters: usize) {
    counter!("telerule_dead_letters_dropped_total").increment(letters as u64);
}

pub fn count_outbox_full() {
    counter!("telerule_outbox_full_total").increment(1);
}

pub fn count_commit_failure() {
    counter!("telerule_commit_failures_total").increment(1);
}

pub fn count_gap() {
    counter!("telerule_mqtt_gaps_total").increment(1);
}

pub fn count_alertmanager_request(outcome: &'static str) {
    counter!("telerule_alertmanager_requests_total", "outcome" => outcome).increment(1);
}

pub fn count_reload(outcome: &'static str) {
    counter!("telerule_reloads_total", "outcome" => outcome).increment(1);
}
