//! Tries an expression that reads windows or computed fields. Only an engine works those out, so the recent messages
//! are played to one of its own.

use std::time::Instant;

use serde_json::json;

use super::messages::Message;
use crate::config::BacktestSetting;
use crate::engine::backtest::{DEVICE_FIELD, TOPIC};
use crate::engine::{ComputedField, Incoming, Offline, RuleSet};
use crate::lang::{Dialect, Explanation, Input, Schema, Value};

/// Keeps two messages with the same values from being taken for a repeat.
const SERIAL_FIELD: &str = "$serial";

/// A copy of what that takes of one source.
pub struct Rehearsal {
    pub source: String,
    setting: BacktestSetting,
    fields: Vec<ComputedField>,
    schema: Schema,
}

fn is_within(name: &str, field: &ComputedField) -> bool {
    let rest = name.strip_prefix(field.name.as_str());
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl Rehearsal {
    pub fn of(rules: &RuleSet, index: usize) -> Rehearsal {
        let source = &rules.sources[index];
        Rehearsal {
            source: source.name.to_string(),
            setting: BacktestSetting::for_any_messages(rules, index),
            fields: source.fields.clone(),
            schema: source.schema.clone(),
        }
    }

    /// The computed fields that an expression over `schema` reads, directly or through others. The rest are left out,
    /// as one that looks at other devices cannot be worked out here.
    fn fields_for(&self, schema: &Schema) -> Vec<&ComputedField> {
        let mut names: Vec<&str> = schema.fields().map(|(_, name)| name.as_str()).collect();
        let (mut needed, mut others) = (Vec::new(), Vec::from_iter(&self.fields));
        while let Some(name) = names.pop() {
            for field in others.extract_if(.., |field| is_within(name, field)) {
                let mut slots = field.expr.reads();
                while let Some(slot) = slots.pop() {
                    match self.schema.input(slot) {
                        Input::Field(name) | Input::Previous(name) | Input::PreviousTime(name) => {
                            names.push(name)
                        }
                        Input::Call(call) => slots.extend(call.argument.reads()),
                        _ => {}
                    }
                }
                needed.push(field);
            }
        }
        needed
    }

    /// `messages` are oldest first, each with its device's metadata, and the answer has an item for each that was
    /// reached in time. There is none if the expression, whose slots are `schema`'s, needs no engine or cannot run in one.
    pub fn play(
        &self,
        (expr, dialect, schema): (&str, Dialect, &Schema),
        messages: &[&(Value, Message)],
        (now, deadline): (f64, Instant),
    ) -> Option<Vec<Option<Explanation>>> {
        let fields = self.fields_for(schema);
        if fields.is_empty() && schema.calls().next().is_none() {
            return None;
        }
        let written = |field: &ComputedField| {
            let table = json!({"value": field.expr.text, "dialect": field.expr.setting.dialect.to_string()});
            (field.name.to_string(), table)
        };
        let rule = [
            ("name", "trial"),
            ("when", expr),
            ("dialect", &dialect.to_string()),
            ("emit", "match"),
        ];
        let rule = rule
            .into_iter()
            .map(|(key, text)| (key, Value::from(text)))
            .collect();
        let setting = self
            .setting
            .with_fields(fields.into_iter().map(written).collect());
        let mut rules = setting.compile(&[rule]).ok()?;
        let metadata = messages
            .iter()
            .map(|(metadata, it)| (it.device.as_str().into(), metadata.clone()));
        rules.metadata.extend(metadata);

        let mut offline = Offline::new(rules, now);
        offline.engine.watch((0, 0));
        let timely = messages.iter().take_while(|_| Instant::now() < deadline);
        let explained = timely.enumerate().map(|(serial, (_, message))| {
            let own = [
                (DEVICE_FIELD, message.device.as_str().into()),
                (SERIAL_FIELD, (serial as f64).into()),
            ];
            let payload = message.seen.overlaid(&Value::from_iter(own)).to_json();
            offline.ingest(&Incoming {
                topic: TOPIC,
                payload: payload.as_bytes(),
                arrived: Some(now),
                ..Incoming::default()
            });
            offline.engine.take_explanations().pop()?.when
        });
        Some(explained.collect())
    }
}
