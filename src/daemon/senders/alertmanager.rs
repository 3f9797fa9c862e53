//! Keeps each Alertmanager's alerts the same as the alarms that stand.
//!
//! Alertmanager holds state and forgets it at a restart, so this has no queue of events. It sends what differs from
//! what it last sent, and everything now and then.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::Destinations;
use super::alert::{Alert, Labels};
use super::http::{Failure, Http};
use crate::config::AlertmanagerSettings;
use crate::daemon::runner::{EngineHandle, Runner};
use crate::daemon::{clock, metrics};
use crate::engine::forward::{Request, Secret};
use crate::engine::{Alarm, AlarmEvent, Severity};
use crate::lang::Value;
use crate::lang::text::printable;

const RESEND_EVERY: Duration = Duration::from_secs(30);
/// Between two looks at the alarms. Each that stands adds a little, which bounds the cost to the engine.
const PAUSE: Duration = Duration::from_millis(200);
const PAUSE_FOR_EACH_ALARM: Duration = Duration::from_micros(20);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);
const TIMEOUT: Duration = Duration::from_secs(10);
const ALERTS_OF_A_REQUEST: usize = 256;
/// At a start, the ends among so many entries of the log are sent again, as a crash may have lost them.
const ENTRIES_AT_START: usize = 5000;
/// Beyond this many, an Alertmanager that is down is left to let alerts lapse.
const MOST_UNSENT_ENDS: usize = 100_000;

/// Runs a sender for each URL, and follows reloads.
pub async fn run(engine: EngineHandle, mut destinations: watch::Receiver<Destinations>) {
    let (mut senders, mut running) = (
        JoinSet::new(),
        Vec::<(Secret, tokio::task::AbortHandle)>::new(),
    );
    loop {
        let urls = destinations.borrow_and_update().alertmanager.urls.clone();
        running
            .extract_if(.., |(url, _)| !urls.contains(url))
            .for_each(|(_, sender)| sender.abort());
        for url in urls {
            if running.iter().all(|(known, _)| *known != url) {
                let sender = Sender::new(url.clone(), engine.clone());
                running.push((url, senders.spawn(sender.run(destinations.clone()))));
            }
        }
        while senders.try_join_next().is_some() {}
        if destinations.changed().await.is_err() {
            return;
        }
    }
}

struct Sender {
    url: Secret,
    engine: EngineHandle,
    http: Http,
    firing: HashMap<Labels, Alert>,
    /// Of those, the ones that have yet to be sent.
    unsent: HashSet<Labels>,
    /// Alerts whose end has yet to be sent.
    ended: HashMap<Labels, Alert>,
    is_failing: bool,
}

impl Sender {
    fn new(url: Secret, engine: EngineHandle) -> Sender {
        Sender {
            url,
            engine,
            http: Http::default(),
            firing: HashMap::default(),
            unsent: HashSet::default(),
            ended: HashMap::default(),
            is_failing: false,
        }
    }

    /// Ends when the engine does.
    async fn run(mut self, destinations: watch::Receiver<Destinations>) -> Option<()> {
        let settings = || destinations.borrow().alertmanager.clone();
        self.recall_ends(&settings()).await?;
        let (mut seen, mut resend_at) = (None, Instant::now());
        loop {
            let (settings, revision) = (
                settings(),
                self.engine
                    .ask(|runner| runner.engine.alarms_revision())
                    .await?,
            );
            let is_resend_due = Instant::now() >= resend_at;
            if is_resend_due || seen.as_ref() != Some(&(revision, settings.clone())) {
                self.follow_alarms(&settings).await?;
                seen = Some((revision, settings.clone()));
            }
            if is_resend_due {
                self.unsent = self.firing.keys().cloned().collect();
                resend_at = Instant::now() + RESEND_EVERY;
            }
            if !self.unsent.is_empty() || !self.ended.is_empty() {
                // Nobody is told of an alarm that a crash could still undo.
                self.engine.flush().await;
                self.send_all(&settings).await;
            }
            let pause = if self.is_failing {
                PAUSE_AFTER_FAILURE
            } else {
                PAUSE
            };
            sleep(pause + PAUSE_FOR_EACH_ALARM * self.firing.len() as u32).await;
        }
    }

    async fn recall_ends(&mut self, settings: &AlertmanagerSettings) -> Option<()> {
        let read = |runner: &mut Runner| {
            runner.with_effects(|engine, effects| {
                engine.log_before((u64::MAX, 0.0), ENTRIES_AT_START, effects.storage)
            })
        };
        for (_, entry) in self.engine.ask(read).await?.unwrap_or_default() {
            let is_result = matches!(
                AlarmEvent::from_stored(entry.event),
                Some(AlarmEvent::Raised | AlarmEvent::Cleared | AlarmEvent::Severity)
            );
            if is_result && entry.is_forwarded && settings.takes(&entry.rule) {
                let alert = Alert::new(entry.time, entry.values.as_ref(), entry.summary.as_deref());
                self.ended.entry(Labels::of_logged(&entry)).or_insert(alert);
            }
        }
        Some(())
    }

    /// Notes what has risen and what has ended since the last look.
    async fn follow_alarms(&mut self, settings: &AlertmanagerSettings) -> Option<()> {
        let forwarded = |runner: &mut Runner| {
            Vec::from_iter(
                runner
                    .engine
                    .alarms()
                    .filter(|alarm| alarm.raised.is_forwarded),
            )
        };
        let (mut old, mut risen) = (std::mem::take(&mut self.firing), Vec::new());
        for alarm in self
            .engine
            .ask(forwarded)
            .await?
            .into_iter()
            .filter(|alarm| settings.takes(&alarm.rule))
        {
            let mut labels = Labels::of(&alarm);
            // A severity that has changed under suppression is not passed on until that ends.
            if alarm.raised.is_marked {
                let mut severities = Severity::NAMED.iter().map(|(_, severity)| Labels {
                    severity: *severity,
                    ..labels.clone()
                });
                labels = severities
                    .find(|labels| old.contains_key(labels))
                    .unwrap_or(labels.clone());
            }
            match old
                .remove(&labels)
                .filter(|alert| alert.since == alarm.raised.since)
            {
                Some(alert) => _ = self.firing.insert(labels, alert),
                None => risen.push((labels, alarm)),
            }
        }
        self.unsent.retain(|labels| !old.contains_key(labels));
        self.ended.extend(
            old.into_iter()
                .take(MOST_UNSENT_ENDS.saturating_sub(self.ended.len())),
        );
        for chunk in risen.chunks(ALERTS_OF_A_REQUEST).map(<[_]>::to_vec) {
            let alerts = self.engine.ask(|runner| {
                Vec::from_iter(
                    chunk
                        .into_iter()
                        .map(|(labels, alarm)| (labels, alert_of(&alarm, runner))),
                )
            });
            for (labels, alert) in alerts.await? {
                self.ended.remove(&labels);
                self.unsent.insert(labels.clone());
                self.firing.insert(labels, alert);
            }
        }
        Some(())
    }

    async fn send_all(&mut self, settings: &AlertmanagerSettings) {
        while !self.unsent.is_empty() || !self.ended.is_empty() {
            let ends = self
                .ended
                .iter()
                .map(|(labels, alert)| (labels, alert, true));
            let rises = self
                .unsent
                .iter()
                .filter_map(|labels| Some((labels, self.firing.get(labels)?, false)));
            let batch = ends.chain(rises).take(ALERTS_OF_A_REQUEST);
            let (labels, alerts): (Vec<Labels>, Vec<_>) = batch
                .map(|(labels, alert, is_resolved)| {
                    (
                        labels.clone(),
                        alert.to_json(labels, is_resolved, clock::now()),
                    )
                })
                .unzip();
            if labels.is_empty() || !self.post(&alerts, settings).await {
                return;
            }
            for labels in &labels {
                self.ended.remove(labels);
                self.unsent.remove(labels);
            }
        }
    }

    /// Says whether the alerts are settled, as they also are when Alertmanager finds fault with them.
    async fn post(
        &mut self,
        alerts: &[serde_json::Value],
        settings: &AlertmanagerSettings,
    ) -> bool {
        let request = Request {
            method: "POST".into(),
            url: self.url.expose().clone(),
            headers: vec![("Content-Type".into(), "application/json".into())],
            body: serde_json::to_vec(alerts).expect("alerts have a JSON form"),
            authorities: settings.authorities.clone(),
            absent: Vec::new(),
        };
        let (is_settled, cause) = match self.http.send(request, TIMEOUT).await {
            Ok(answer) if (200..300).contains(&answer.status) => (true, None),
            Ok(answer) => {
                let words = String::from_utf8_lossy(&answer.body[..answer.body.len().min(512)]);
                (
                    matches!(answer.status, 400 | 422),
                    Some(format!(
                        "it answered {}: {}",
                        answer.status,
                        printable(words.trim())
                    )),
                )
            }
            Err(Failure::Malformed(cause) | Failure::Network(cause)) => (false, Some(cause)),
        };
        metrics::count_alertmanager_request(if cause.is_none() { "sent" } else { "failed" });
        let url = url::Url::parse(self.url.expose()).ok();
        let host = url
            .map(|url| url[url::Position::BeforeHost..url::Position::AfterPort].to_owned())
            .unwrap_or_default();
        match (
            &cause,
            std::mem::replace(&mut self.is_failing, cause.is_some()),
        ) {
            (Some(cause), false) => warn!(
                "Alertmanager at {host} does not take alerts, and they will be sent again: {cause}"
            ),
            (None, true) => info!("Alertmanager at {host} takes alerts again"),
            _ => {}
        }
        is_settled
    }
}

fn alert_of(alarm: &Alarm, runner: &mut Runner) -> Alert {
    let result = runner.with_effects(|engine, effects| {
        engine.save(effects.storage);
        engine.result_of([&alarm.source, &alarm.rule, &alarm.device], effects.storage)
    });
    let result: Option<Value> = result
        .ok()
        .flatten()
        .and_then(|payload| serde_json::from_slice(&payload).ok());
    Alert::new(
        alarm.raised.since,
        result.as_ref().and_then(|result| result.member("values")),
        alarm.raised.summary.as_deref(),
    )
}
