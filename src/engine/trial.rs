//! One expression, tried outside any rule set: `telerule eval` and the API's `/eval`.

use std::sync::Arc;

use chrono_tz::Tz;
use serde::Deserialize;

use super::events::Publish;
use super::forward::{Envelope, Template};
use super::geofence::Geofences;
use super::limits::Limits;
use super::ruleset::RuleSet;
use super::surroundings::Surroundings;
use crate::lang::{
    Diagnostic, Dialect, Env, Explanation, Expr, Fault, Goal, Input, Inputs, Outcome, Placement,
    Program, Schema, Setting, Site, Slots, Value, board,
};
use crate::message::{self, Decoder, Malformed, time};

/// An expression, and what it is evaluated against.
#[derive(Deserialize, utoipa::ToSchema)]
pub struct Question {
    #[schema(example = "position.speed > 90")]
    expr: String,
    /// `flespi`, `board` or `blaze`.
    #[schema(value_type = Option<String>)]
    dialect: Option<Dialect>,
    /// The message.
    #[schema(value_type = Option<Object>)]
    data: Option<Value>,
    /// In place of `data`: raw text, decoded as the daemon would.
    payload: Option<String>,
    /// The device's earlier values.
    #[schema(value_type = Option<Object>)]
    previous: Option<Value>,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Value>,
    timezone: Option<String>,
}

/// Where an expression is tried.
#[derive(Clone, Default)]
pub struct TrialContext {
    pub setting: Setting,
    pub jit: bool,
    pub geofences: Arc<Geofences>,
}

impl TrialContext {
    /// As if it stood among these rules.
    pub fn of(rules: &RuleSet) -> TrialContext {
        let setting = Setting {
            zone: rules.zone,
            ..Setting::default()
        };
        TrialContext {
            setting,
            jit: rules.jit,
            geofences: rules.geofences.clone(),
        }
    }

    /// Fills in a template for a message about a device with some metadata, as a webhook would at the time `now`.
    pub fn render(
        &self,
        template: &Template,
        message: &Publish,
        (device, metadata): (Option<&str>, Option<&Value>),
        now: f64,
        absent: &mut Vec<Fault>,
    ) -> Result<String, Fault> {
        let envelope = Envelope::of(message, now).within(Surroundings {
            device,
            metadata,
            geofences: Some(&*self.geofences),
            ..Surroundings::default()
        });
        template.render_leniently(&envelope.names(&[]), &envelope.around, absent)
    }
}

impl Question {
    /// An object with `value`, or with `error` and `stage`. The board dialect adds `text`.
    /// `context` and `inputs` stand in for whatever the question leaves out.
    pub fn answer(self, mut context: TrialContext, inputs: Inputs) -> Value {
        let failure =
            |cause: String, stage: &str| vec![("error", cause.into()), ("stage", stage.into())];
        let Ok(zone) = self
            .timezone
            .as_deref()
            .map_or(Ok(context.setting.zone), str::parse)
        else {
            let cause = format!("unknown time zone `{}`", self.timezone.unwrap_or_default());
            return Value::from_iter(failure(cause, "compile"));
        };
        let dialect = self.dialect.unwrap_or(context.setting.dialect);
        (context.setting.dialect, context.setting.zone) = (dialect, zone);
        let mut inputs = Inputs {
            message: self.data.unwrap_or(inputs.message),
            previous: self.previous.unwrap_or(inputs.previous),
            metadata: self.metadata.unwrap_or(inputs.metadata),
            now: inputs.now,
        };
        match self.payload.as_deref().map(first_message) {
            Some(Ok(message)) => {
                inputs.message = with_time(&message, "timestamp", zone, inputs.now).0
            }
            Some(Err(fault)) => return Value::from_iter(failure(fault.to_string(), "run")),
            None => {}
        }
        let (mut members, text) = match Trial::compile(&self.expr, context) {
            Err(fault) => (
                failure(fault.to_string(), "compile"),
                board::syntax_tag(&self.expr, &fault),
            ),
            Ok(trial) => {
                let outcome = trial.evaluate(&inputs, self.payload.as_deref());
                let text = if dialect == Dialect::Board {
                    board::shown(&outcome).spelled()
                } else {
                    String::new()
                };
                let valued = |value| vec![("value", value)];
                (
                    outcome.map_or_else(|fault| failure(fault.to_string(), "run"), valued),
                    text,
                )
            }
        };
        members.extend((dialect == Dialect::Board).then(|| ("text", text.into())));
        Value::from_iter(members)
    }
}

pub struct Trial {
    program: Program,
    schema: Schema,
    geofences: Arc<Geofences>,
}

impl Trial {
    pub fn compile(
        text: &str,
        TrialContext {
            setting,
            jit,
            geofences,
        }: TrialContext,
    ) -> Result<Trial, Diagnostic> {
        let mut schema = Schema::default();
        let expr = Expr::compile(
            text,
            Setting {
                site: Site::Trial,
                ..setting
            },
            &mut schema,
        )?;
        Ok(Trial {
            program: Program::new(vec![expr], Goal::Values, &mut schema, jit),
            schema,
            geofences,
        })
    }

    /// All that the expression reads.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    pub fn placement(&self) -> Placement {
        self.program.placement(0)
    }

    /// With a payload, its fields come through the daemon's own scanner wherever that takes it.
    pub fn evaluate(&self, inputs: &Inputs, payload: Option<&str>) -> Outcome {
        let (mut slots, mut results) = (inputs.slots(&self.schema), self.program.results());
        let mut scanned = slots.clone();
        if payload.is_some_and(|payload| self.decoder().scan(payload.as_bytes(), &mut scanned)) {
            let fields = self
                .schema
                .fields()
                .filter(|(_, name)| *name != "timestamp");
            fields.for_each(|(slot, _)| slots.set(slot, scanned.get(slot).as_ref()));
        }
        self.program.run(&mut slots, self.env(inputs), &mut results);
        self.program.outcome(0, &results, &slots, self.env(inputs))
    }

    pub fn explain(&self, inputs: &Inputs) -> Explanation {
        self.program.exprs()[0].explain(&inputs.slots(&self.schema), self.env(inputs))
    }

    /// What the expression sees of a message, under flat keys.
    pub fn seen_of(&self, message: &Value) -> Value {
        let mut slots = Slots::new(&self.schema);
        self.decoder().fill(message, &mut slots);
        let named: Value = self
            .schema
            .fields()
            .filter_map(|(slot, name)| Some((name, slots.get(slot)?)))
            .collect();
        let whole = self
            .schema
            .find(&Input::AllFields)
            .and_then(|slot| slots.get(slot));
        whole.map_or(named.clone(), |whole| whole.overlaid(&named))
    }

    fn decoder(&self) -> Decoder {
        Decoder::new(&self.schema, &Default::default(), Limits::default().nesting)
    }

    fn env(&self, inputs: &Inputs) -> Env<'_> {
        Surroundings {
            geofences: Some(&*self.geofences),
            seed: inputs.now.to_bits(),
            ..Surroundings::default()
        }
        .env()
    }
}

pub fn first_message(payload: &str) -> Result<Value, Malformed> {
    Ok(
        message::messages(payload.as_bytes(), None, Limits::default().nesting)?
            .into_iter()
            .next()
            .unwrap_or_default(),
    )
}

/// The message with `timestamp` as the daemon reads it, in seconds, and that time.
fn with_time(message: &Value, time_field: &str, zone: Tz, now: f64) -> (Value, f64) {
    let own = message
        .field(time_field)
        .and_then(|claimed| time::seconds(claimed, zone, now));
    let time = own
        .filter(|time| time::is_plausible(*time, now))
        .unwrap_or(now);
    (
        message.overlaid(&Value::from_iter([("timestamp", time.into())])),
        time,
    )
}
