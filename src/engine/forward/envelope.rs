//! An MQTT message as filters and templates see it.

use std::cell::OnceCell;

use crate::engine::events::Publish;
use crate::engine::limits::Limits;
use crate::engine::surroundings::Surroundings;
use crate::lang::{
    Diagnostic, Expr, Fault, Input, Outcome, Schema, Setting, Subject, Value, geo, text,
};
use crate::message;

/// The payload is parsed at most once, and only if something reads it.
pub struct Envelope<'a> {
    pub topic: &'a str,
    pub payload: &'a [u8],
    pub user_properties: &'a [(String, String)],
    /// Its `now` is the time of the message.
    pub around: Surroundings<'a>,
    /// The index of the source that has decoded it, if one has.
    pub source: Option<usize>,
    json: OnceCell<Option<Value>>,
}

impl<'a> Envelope<'a> {
    pub fn new(
        topic: &'a str,
        payload: &'a [u8],
        user_properties: &'a [(String, String)],
        time: f64,
    ) -> Envelope<'a> {
        Envelope {
            topic,
            payload,
            user_properties,
            // The seed is the time, so that every attempt at a call renders the same request.
            around: Surroundings {
                now: time,
                seed: time.to_bits(),
                topic: Some(topic),
                ..Surroundings::default()
            },
            source: None,
            json: OnceCell::new(),
        }
    }

    /// Lets expressions see the geofences, and the device that the message is about.
    pub fn within(self, around: Surroundings<'a>) -> Envelope<'a> {
        let Surroundings {
            now, seed, topic, ..
        } = self.around;
        Envelope {
            around: Surroundings {
                now,
                seed,
                topic,
                ..around
            },
            ..self
        }
    }

    pub fn of(message: &'a Publish, time: f64) -> Envelope<'a> {
        Envelope::new(
            &message.topic,
            &message.payload,
            &message.user_properties,
            time,
        )
    }

    pub(super) fn to_publish(&self, topic: String, retain: bool) -> Publish {
        Publish {
            topic,
            payload: self.payload.to_vec(),
            retain,
            user_properties: self.user_properties.to_vec(),
        }
    }

    pub(super) fn json(&self) -> Option<&Value> {
        self.json
            .get_or_init(|| serde_json::from_slice(self.payload).ok())
            .as_ref()
    }

    /// Null when empty, and text when it is not JSON even after the repairs that a source makes.
    pub(super) fn parsed(&self) -> Value {
        match self.json() {
            Some(value) => value.clone(),
            None if self.payload.is_empty() => Value::Null,
            None => (message::parse(self.payload, Limits::default().nesting)
                .ok()
                .flatten())
            .unwrap_or_else(|| String::from_utf8_lossy(self.payload).as_ref().into()),
        }
    }

    /// flespi's account id.
    pub(super) fn cid(&self) -> Option<Value> {
        self.user_properties
            .iter()
            .find(|(name, _)| name == "cid")
            .and_then(|(_, cid)| text::number(cid))
    }

    /// What a template can name. The payload's own fields are there too, under the names that these leave free.
    pub(in crate::engine) fn names(&self, more: &[(&str, Value)]) -> Value {
        let payload = self.parsed();
        let fields = payload.as_map().cloned().unwrap_or_default();
        let properties = self
            .user_properties
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str().into()));
        let names = [
            ("topic", self.topic.into()),
            (
                "topics",
                self.topic
                    .split('/')
                    .map(Value::from)
                    .collect::<Vec<_>>()
                    .into(),
            ),
            ("payload", payload),
            ("timestamp", self.around.now.into()),
            ("cid", self.cid().unwrap_or_default()),
            ("user_properties", properties.collect()),
        ];
        let names = names
            .into_iter()
            .chain(more.iter().cloned())
            .map(|(name, value)| (name.into(), value));
        fields.into_iter().chain(names).collect()
    }
}

/// An expression over one object, without history.
#[derive(Clone, Debug)]
pub struct Formula {
    pub expr: Expr,
    schema: Schema,
}

impl Formula {
    pub fn compile(text: &str, setting: Setting) -> Result<Formula, Diagnostic> {
        let mut schema = Schema::default();
        let expr = Expr::compile(
            text,
            Setting {
                subject: Subject::Event,
                ..setting
            },
            &mut schema,
        )?;
        Ok(Formula { expr, schema })
    }

    pub fn doubts(&self) -> Vec<Diagnostic> {
        self.expr.doubts(&self.schema)
    }

    pub(super) fn evaluate(&self, input: &Value, around: &Surroundings) -> Outcome {
        self.expr
            .evaluate(&around.slots_over(input, &self.schema), around.env())
    }

    pub(super) fn passes(&self, input: &Value, around: &Surroundings) -> Result<bool, Fault> {
        self.expr
            .passes(&around.slots_over(input, &self.schema), around.env())
    }

    pub(super) fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(super) fn reads_position(&self) -> bool {
        reads_position(&self.schema)
    }
}

pub(super) fn reads_position(schema: &Schema) -> bool {
    schema
        .find(&Input::Field(geo::POSITION[0].into()))
        .is_some()
}
