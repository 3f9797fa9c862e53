//! The rules, which are read here and written in files.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, Query, State};
use ecow::EcoString;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::search::Survey;
use super::{Context, NoParameters, Refusal, Reply};
use crate::engine::{Emit, Engine, RuleSet, RuleStats, Severity, Source, Stretch};
use crate::lang::Placement;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Also count each rule's `pending` and `failing` devices, which takes a walk over all devices.
    states: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub struct Rules {
    rules: Vec<Rule>,
}

/// Durations are in seconds, and counts are since the daemon started.
#[derive(Serialize, ToSchema)]
pub struct Rule {
    name: String,
    source: String,
    dialect: Option<String>,
    when: Option<String>,
    silent: Option<f64>,
    #[serde(rename = "for")]
    hold: f64,
    clear: Option<String>,
    repeat: Option<f64>,
    emit: &'static str,
    values: BTreeMap<String, String>,
    only: Option<String>,
    every: Option<f64>,
    offset: Option<f64>,
    clear_for: f64,
    latch: bool,
    unless: Vec<String>,
    /// The lowest that the rule names.
    severity: Option<Severity>,
    /// The condition of each graver one.
    severities: BTreeMap<&'static str, String>,
    summary: Option<String>,
    #[serde(flatten)]
    runs: Runs,
    matches: u64,
    errors: u64,
    /// Devices for which the result is now true.
    firing: u64,
    #[serde(flatten)]
    states: Option<Unsettled>,
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
struct Unsettled {
    /// Devices for which `for` is running.
    pending: usize,
    /// Devices on whose latest message `when` gave an error.
    failing: usize,
}

/// By the rules' names.
#[derive(Default)]
struct Census(BTreeMap<EcoString, Unsettled>);

impl Survey for Census {
    fn visit(&mut self, _: &Engine, source: &Source, devices: Stretch) {
        let mut counts = vec![Unsettled::default(); source.rules.len()];
        for device in devices {
            device
                .pending_rules()
                .for_each(|rule| counts[rule].pending += 1);
            device
                .failing_rules()
                .for_each(|rule| counts[rule].failing += 1);
        }
        for (rule, count) in source.rules.iter().zip(counts) {
            if count.pending + count.failing > 0 {
                let sum = self.0.entry(rule.name.clone()).or_default();
                sum.pending += count.pending;
                sum.failing += count.failing;
            }
        }
    }
}

/// What evaluates an expression.
#[derive(Serialize, ToSchema)]
pub struct Runs {
    /// `jit` for machine code, `interpreter`, or `timer` for a `silent` rule.
    engine: &'static str,
    /// The parts that the interpreter works out for machine code.
    interpreted_parts: usize,
}

impl Runs {
    pub fn of(placement: Option<Placement>) -> Runs {
        let (engine, interpreted_parts) = match placement {
            Some(Placement::MachineCode { islands }) => ("jit", islands),
            Some(Placement::Interpreter) => ("interpreter", 0),
            None => ("timer", 0),
        };
        Runs {
            engine,
            interpreted_parts,
        }
    }
}

fn describe(source: &Source, index: usize, stats: &RuleStats) -> Rule {
    let rule = &source.rules[index];
    Rule {
        name: rule.name.to_string(),
        source: source.name.to_string(),
        dialect: rule.when().map(|when| when.setting.dialect.to_string()),
        when: rule.when().map(|when| when.text.to_string()),
        silent: rule.silent(),
        hold: rule.hold,
        clear: rule.clear.as_ref().map(|clear| clear.text.to_string()),
        repeat: rule.repeat,
        emit: match rule.emit {
            Emit::Change => "change",
            Emit::Match => "match",
            Emit::Always => "always",
        },
        values: rule
            .values
            .iter()
            .map(|(name, expr)| (name.to_string(), expr.text.to_string()))
            .collect(),
        only: rule.only.as_ref().map(|only| only.text.to_string()),
        every: rule.every.map(|period| period.length as f64 / 1e6),
        offset: rule.every.map(|period| period.offset as f64 / 1e6),
        clear_for: rule.clear_for,
        latch: rule.latch,
        unless: rule.unless.iter().map(String::from).collect(),
        severity: rule.severity.as_ref().map(|severities| severities.lowest),
        severities: rule
            .severity
            .iter()
            .flat_map(|severities| &severities.graver)
            .map(|(severity, when)| (severity.name(), when.text.to_string()))
            .collect(),
        summary: rule.summary.as_ref().map(|summary| summary.text.clone()),
        runs: Runs::of(source.placement(index)),
        matches: stats.matches,
        errors: stats.errors,
        firing: stats.firing,
        states: None,
    }
}

fn describe_all(engine: &Engine) -> Vec<Rule> {
    let sources = engine.rules().sources.iter().zip(engine.stats().sources);
    let of_source = |(source, stats): (_, crate::engine::SourceStats)| {
        stats
            .rules
            .into_iter()
            .enumerate()
            .map(move |(index, stats)| describe(source, index, &stats))
    };
    sources.flat_map(of_source).collect()
}

/// The index of a rule's source, and its own index there.
pub fn find(rules: &RuleSet, name: &str) -> Result<(usize, usize), Refusal> {
    let known = rules
        .sources
        .iter()
        .flat_map(|source| &source.rules)
        .map(|rule| rule.name.as_str());
    rules
        .find_rule(name)
        .ok_or_else(|| Refusal::unknown("rule", name, known, "rules"))
}

/// Every rule, with its counts.
#[utoipa::path(get, path = "/rules", operation_id = "rules", params(Wanted), responses((status = OK, body = Rules)))]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Reply<Rules> {
    let mut rules = api.ask(|runner| describe_all(&runner.engine)).await?;
    if wanted.states == Some(true) {
        let Census(counts) = api.survey(Census::default()).await?;
        for rule in &mut rules {
            rule.states = Some(counts.get(rule.name.as_str()).copied().unwrap_or_default());
        }
    }
    Ok(Json(Rules { rules }))
}

/// One rule.
#[utoipa::path(
    get, path = "/rules/{name}", operation_id = "rule", params(("name" = String, Path)),
    responses((status = OK, body = Rule), (status = NOT_FOUND, body = Refusal))
)]
pub async fn show(State(api): Context, Path(name): Path<String>) -> Reply<Rule> {
    api.ask(move |runner| {
        let (engine, (source, index)) = (&runner.engine, find(runner.engine.rules(), &name)?);
        Ok(Json(describe(
            &engine.rules().sources[source],
            index,
            &engine.stats().sources[source].rules[index],
        )))
    })
    .await?
}

#[derive(Serialize, ToSchema)]
pub struct Errors {
    /// Commonest first. They are gathered on up to 50 messages a second, since the last start or reload.
    causes: Vec<Cause>,
}

#[derive(Serialize, ToSchema)]
struct Cause {
    cause: String,
    count: u64,
}

/// Why a rule's `when` has given errors.
#[utoipa::path(
    get, path = "/rules/{name}/errors", operation_id = "rule_errors", params(("name" = String, Path)),
    responses((status = OK, body = Errors), (status = "4XX", body = Refusal))
)]
pub async fn errors(
    State(api): Context,
    Path(name): Path<String>,
    _: Query<NoParameters>,
) -> Reply<Errors> {
    api.ask(move |runner| {
        let failures = runner.engine.failures(find(runner.engine.rules(), &name)?);
        let causes = failures
            .into_iter()
            .map(|(cause, count)| Cause { cause, count });
        Ok(Json(Errors {
            causes: causes.collect(),
        }))
    })
    .await?
}
