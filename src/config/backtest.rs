//! The rule set of a backtest: some rules, over a source that takes stored messages as they are.

use std::sync::Arc;

use serde_json::json;

use super::load::assemble_roots;
use super::reader::Reader;
use super::{Faults, File, Options, Purpose};
use crate::engine::backtest::{DEVICE_FIELD, TOPIC};
use crate::engine::{Geofences, RuleSet};
use crate::lang::Value;

/// What a backtest takes over from the configuration that stored the history.
#[derive(Clone)]
pub struct BacktestSetting {
    document: serde_json::Value,
    geofences: Arc<Geofences>,
    jit: bool,
    /// The names of the fields that the source stores.
    pub stored_fields: Vec<String>,
}

impl BacktestSetting {
    /// The error says that the source keeps no history.
    pub fn of(rules: &RuleSet, source: usize) -> Result<BacktestSetting, String> {
        let (index, source) = (source, &rules.sources[source]);
        if !source.calculators.stores_messages() {
            return Err(format!(
                "the source `{}` keeps no history: give it such as `history = \"7d\"`",
                source.name
            ));
        }
        Ok(BacktestSetting::for_any_messages(rules, index))
    }

    /// For messages that need not come from the history.
    pub fn for_any_messages(rules: &RuleSet, source: usize) -> BacktestSetting {
        let source = &rules.sources[source];
        let stored_fields = source.calculators.stored_fields(&source.schema);
        BacktestSetting {
            document: json!({
                "timezone": rules.zone.name(),
                "mqtt": {"prefix": rules.prefix, "escape": rules.escape},
                "source": {"name": source.name, "topic": TOPIC, "device": DEVICE_FIELD},
            }),
            geofences: rules.geofences.clone(),
            jit: rules.jit,
            stored_fields: stored_fields.into_iter().map(Into::into).collect(),
        }
    }

    /// `fields` is an object with the keys of `[source.fields]`.
    pub fn with_fields(&self, fields: serde_json::Value) -> BacktestSetting {
        let mut setting = self.clone();
        setting.document["source"]["fields"] = fields;
        setting
    }

    /// `rules` are objects with the keys of a `[[rule]]`.
    pub fn compile(&self, rules: &[Value]) -> Result<RuleSet, Faults> {
        let mut document = self.document.clone();
        document["rule"] = json!(rules);
        let reader = Reader::new(&Options {
            jit: self.jit,
            ..Options::new(Purpose::Offline)
        });
        let root = reader.json_as_toml(File {
            path: "backtest".into(),
            text: format!("{document:#}"),
        });
        let config = assemble_roots(&reader, "backtest".into(), vec![root])?;
        Ok(RuleSet {
            geofences: self.geofences.clone(),
            ..config.rules
        })
    }
}
