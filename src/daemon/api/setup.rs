//! What the files have set up, and how each part is doing. Nothing here holds a secret, or a URL beyond its host.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use serde::Serialize;
use utoipa::ToSchema;

use super::bounds::Positions;
use super::{Context, NoParameters, Refusal, Reply};
use crate::daemon::queues::Deliveries;
use crate::daemon::store::outbox::Queue;
use crate::engine::forward::{self, Trigger};
use crate::engine::{self, Engine, Kind, RuleSet, SourceStats, seconds};

/// Counts are since the daemon started, and a route's since the last reload.
#[derive(Serialize, ToSchema)]
pub struct Setup {
    sources: Vec<Source>,
    calculators: Vec<Calculator>,
    webhooks: Vec<Webhook>,
    routes: Vec<Route>,
    /// How many there are.
    geofences: usize,
    /// State whose source, rule or calculator has left the files.
    set_aside: Vec<SetAside>,
}

#[derive(Serialize, ToSchema)]
struct Source {
    name: String,
    topics: Vec<String>,
    /// For a group, the sources of its members.
    group_of: Option<Vec<String>>,
    /// Those whose last values are remembered.
    fields: Vec<String>,
    /// Those of them that it computes.
    computed_fields: Vec<String>,
    /// Those that its history holds.
    stored_fields: Vec<String>,
    /// Whether it remembers where its devices are.
    positions: bool,
    /// The seconds for which it keeps messages.
    history: Option<f64>,
    rules: usize,
    devices: usize,
    messages: u64,
    rejected: u64,
    late: u64,
    repeats: u64,
}

#[derive(Serialize, ToSchema)]
struct Calculator {
    /// As topics have it.
    name: String,
    source: String,
    counters: Vec<String>,
    /// The counter that holds an interval's track.
    route: Option<String>,
    /// Intervals, by what happened to them.
    created: u64,
    updated: u64,
    deleted: u64,
}

#[derive(Serialize, ToSchema)]
struct Webhook {
    name: String,
    #[serde(flatten)]
    takes: Takes,
    /// Of each request.
    hosts: Vec<String>,
    waiting: usize,
    #[serde(flatten)]
    deliveries: Deliveries,
}

#[derive(Serialize, ToSchema)]
struct Route {
    /// As it is written.
    to: String,
    #[serde(flatten)]
    takes: Takes,
    forwarded: u64,
    /// Messages for which a template failed.
    skipped: u64,
}

/// The messages that a webhook or a route takes.
#[derive(Serialize, ToSchema)]
struct Takes {
    topics: Vec<String>,
    /// In place of topics.
    source: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct SetAside {
    /// `source`, `rule` or `calculator`.
    kind: &'static str,
    name: String,
    source: String,
    since: f64,
}

impl Takes {
    fn of(triggers: &[Trigger], rules: &RuleSet) -> Takes {
        let of_topics = triggers.iter().filter(|it| it.source.is_none());
        let source = triggers.iter().find_map(|it| it.source);
        Takes {
            topics: of_topics.map(|it| it.plain.clone()).collect(),
            source: source.map(|index| rules.sources[index].name.to_string()),
        }
    }
}

fn source(source: &engine::Source, stats: &SourceStats, rules: &RuleSet) -> Source {
    let names = |group: &engine::Grouping| {
        group
            .from
            .iter()
            .map(|it| rules.sources[*it].name.to_string())
            .collect()
    };
    let readings = source
        .schema
        .fields()
        .filter(|(slot, name)| !source.is_read_before_fields(*slot) && *name != "timestamp");
    let stored = source.calculators.stored_fields(&source.schema);
    Source {
        name: source.name.to_string(),
        topics: source.topics.iter().map(ToString::to_string).collect(),
        group_of: source.grouping.as_ref().map(names),
        fields: readings.map(|(_, name)| name.to_string()).collect(),
        computed_fields: source.fields.iter().map(|it| it.name.to_string()).collect(),
        stored_fields: stored.into_iter().map(Into::into).collect(),
        positions: Positions::of(source).are_kept(),
        history: source.calculators.history.map(seconds),
        rules: source.rules.len(),
        devices: stats.devices,
        messages: stats.messages,
        rejected: stats.rejected.iter().sum(),
        late: stats.late,
        repeats: stats.repeats,
    }
}

fn calculators(source: &engine::Source, stats: &SourceStats) -> impl Iterator<Item = Calculator> {
    source.calculators.list.iter().map(|calculator| {
        let counts = stats.calculators.iter().find(|it| it.key == calculator.key);
        let counts = counts.cloned().unwrap_or_default();
        Calculator {
            name: calculator.key.to_string(),
            source: source.name.to_string(),
            counters: calculator
                .counters
                .iter()
                .map(|it| it.name.to_string())
                .collect(),
            route: calculator.route_counter().map(Into::into),
            created: counts.created,
            updated: counts.updated,
            deleted: counts.deleted,
        }
    })
}

fn webhook(webhook: &Arc<forward::Webhook>, rules: &RuleSet) -> Webhook {
    let host = |step: &forward::Step| {
        Some(
            url::Url::parse(&step.url.skeleton("x"))
                .ok()?
                .host_str()?
                .to_owned(),
        )
    };
    Webhook {
        name: webhook.name.clone(),
        takes: Takes::of(&webhook.triggers, rules),
        hosts: webhook.steps.iter().filter_map(host).collect(),
        waiting: 0,
        deliveries: Deliveries::default(),
    }
}

fn route(route: &forward::Route, rules: &RuleSet) -> Route {
    let [forwarded, skipped] = route.counts();
    Route {
        to: route.written_to.clone(),
        takes: Takes::of(&route.triggers, rules),
        forwarded,
        skipped,
    }
}

/// Without what only the outbox knows of webhooks.
fn describe(engine: &Engine) -> Setup {
    let (rules, stats) = (engine.rules(), engine.stats());
    let sources = || rules.sources.iter().zip(&stats.sources);
    let set_aside = engine.set_aside().map(|(name, since)| SetAside {
        kind: match name.kind {
            Kind::Source => "source",
            Kind::Rule => "rule",
            Kind::Calculator => "calculator",
        },
        name: name.own.to_string(),
        source: name.source.to_string(),
        since,
    });
    Setup {
        sources: sources()
            .map(|(it, stats)| source(it, stats, rules))
            .collect(),
        calculators: sources()
            .flat_map(|(it, stats)| calculators(it, stats))
            .collect(),
        webhooks: rules
            .forwards
            .webhooks
            .iter()
            .map(|it| webhook(it, rules))
            .collect(),
        routes: rules
            .forwards
            .routes
            .iter()
            .map(|it| route(it, rules))
            .collect(),
        geofences: rules.geofences.all().len(),
        set_aside: set_aside.collect(),
    }
}

/// The sources, calculators, webhooks and routes, with their counts.
#[utoipa::path(
    get, path = "/setup", operation_id = "setup",
    responses((status = OK, body = Setup), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn show(State(api): Context, _: Query<NoParameters>) -> Reply<Setup> {
    let mut setup = api.ask(|runner| describe(&runner.engine)).await?;
    if !setup.webhooks.is_empty() {
        let depths = api.with_outbox(|editor| editor.reader.depths()).await?;
        for webhook in &mut setup.webhooks {
            let queue = Queue::Webhook(webhook.name.clone());
            webhook.waiting = depths.get(&queue).copied().unwrap_or_default();
            webhook.deliveries = api.shared.queues.deliveries(&queue);
        }
    }
    Ok(Json(setup))
}
