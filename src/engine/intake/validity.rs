//! A source's `position_valid`: a message without a fix has no position, and the rest of it counts.

use ecow::EcoString;

use crate::engine::ruleset::Source;
use crate::lang::{Env, Expr, Input, Schema, Slots, Value, geo};
use crate::message::without_fields;

/// These are the fix itself, so they go even where the expression has judged it by them.
const MEASURED: [&str; 5] = [
    geo::POSITION[0],
    geo::POSITION[1],
    geo::POSITION[2],
    "position.speed",
    "position.direction",
];

#[derive(Clone)]
pub struct Validity {
    expr: Expr,
    /// The `position.*` fields that tell how good a fix is.
    kept: Vec<EcoString>,
}

impl Validity {
    pub fn of(source: &Source) -> Option<Validity> {
        let expr = source.position_valid.clone()?;
        let read = expr.reads().into_iter().map(|slot| source.field_name(slot));
        let kept = read
            .chain([geo::VALIDITY])
            .filter(|name| !MEASURED.contains(name));
        Some(Validity {
            kept: kept.map(EcoString::from).collect(),
            expr,
        })
    }

    #[inline(never)]
    pub fn apply(&self, schema: &Schema, slots: &mut Slots, env: Env) {
        if !self.is_invalid(slots, env) {
            return;
        }
        for (slot, input) in schema.inputs() {
            let prefix = match input {
                Input::Field(name) if self.drops(name) => {
                    slots.set(slot, None);
                    continue;
                }
                Input::Field(name) if name == "position" => "position.",
                Input::AllFields => "",
                _ => continue,
            };
            slots.set(
                slot,
                slots
                    .get(slot)
                    .map(|object| self.without_fix(prefix, &object))
                    .as_ref(),
            );
        }
    }

    pub fn is_invalid(&self, slots: &Slots, env: Env) -> bool {
        self.expr.passes(slots, env) == Ok(false)
    }

    /// `prefix` starts the dotted names of the object's members.
    pub fn without_fix(&self, prefix: &str, object: &Value) -> Value {
        without_fields(object, &|name| self.drops(&[prefix, name].concat()))
    }

    fn drops(&self, name: &str) -> bool {
        name.starts_with("position.") && self.kept.iter().all(|kept| kept != name)
    }
}
