//! Single stages of the hot path, for this repository's benchmarks and fuzz targets. No promise covers them.
#![allow(missing_docs)]

use crate::config::{File, Options, Purpose, load_files};
use crate::engine::forward::{Context, Envelope, Template, TemplateSetting};
use crate::engine::{Area, Geofence, Geofences, Limits};
use crate::lang::{
    Dialect, Env, Expr, Goal, Inputs, Program, Results, Schema, Setting, Severity, Slots, Value,
};
use crate::message::format::sparkplug::{Births, Scanner, Topic};
use crate::message::{DecodeOptions, Decoder, Format};

/// Rules over messages whose fields are already in slots.
pub struct Evaluation {
    program: Program,
    results: Results,
    slots: Slots,
    /// Every message's slots in a row. As in the engine, the rules read one set, so a run first copies its own there.
    kinds: Vec<u8>,
    numbers: Vec<f64>,
}

impl Evaluation {
    /// The rules must read no text. Each message comes as its payload and its device's previous one.
    pub fn new<'a>(
        rules: &[String],
        messages: impl Iterator<Item = [&'a str; 2]>,
        jit: bool,
    ) -> Evaluation {
        let mut schema = Schema::default();
        let exprs = rules.iter().map(|rule| {
            Expr::compile(rule, Setting::default(), &mut schema).expect("a valid rule")
        });
        let program = Program::new(exprs.collect(), Goal::Conditions, &mut schema, jit);
        let (mut kinds, mut numbers) = (Vec::new(), Vec::new());
        for payloads in messages {
            let [message, previous] =
                payloads.map(|json| Value::from_json(json).expect("valid JSON"));
            let slots = Inputs {
                message,
                previous,
                ..Inputs::default()
            }
            .slots(&schema);
            kinds.extend(slots.plain().0);
            numbers.extend(slots.plain().1);
        }
        Evaluation {
            results: program.results(),
            program,
            slots: Slots::new(&schema),
            kinds,
            numbers,
        }
    }

    /// Which of up to 128 rules pass, and which fail.
    #[inline]
    pub fn run(&mut self, message: usize) -> [u128; 2] {
        let (count, (kinds, numbers)) = (self.slots.plain().0.len(), self.slots.plain_mut());
        kinds.copy_from_slice(&self.kinds[message * count..][..count]);
        numbers.copy_from_slice(&self.numbers[message * count..][..count]);
        self.program
            .run(&mut self.slots, Env::default(), &mut self.results);
        let wide = |word: fn(&Results, usize) -> u64| {
            let high = if self.program.exprs().len() > 64 {
                word(&self.results, 1)
            } else {
                0
            };
            u128::from(high) << 64 | u128::from(word(&self.results, 0))
        };
        [wide(Results::passing), wide(Results::failing)]
    }
}

/// Payloads into slots.
pub struct Decoding {
    format: Format,
    decoder: Decoder,
    slots: Slots,
}

impl Decoding {
    pub fn new(fields: &[&str]) -> Decoding {
        Decoding::of_format(Format::Json, fields)
    }

    /// `keys` are those of a source that give its format.
    pub fn with_keys(keys: &str, fields: &[&str]) -> Decoding {
        let file = File {
            path: "rules.toml".into(),
            text: format!("[[source]]\nname = 's'\ntopic = 't'\n{keys}"),
        };
        let config = load_files(vec![file], &Options::new(Purpose::Offline)).expect("valid keys");
        Decoding::of_format(config.rules.sources[0].decoding.format.clone(), fields)
    }

    fn of_format(format: Format, fields: &[&str]) -> Decoding {
        let mut schema = Schema::default();
        fields.iter().for_each(|name| _ = schema.field(name));
        let options = DecodeOptions {
            format: format.clone(),
            ..DecodeOptions::default()
        };
        Decoding {
            format,
            decoder: Decoder::new(&schema, &options, Limits::default().nesting),
            slots: Slots::new(&schema),
        }
    }

    /// The fields as numbers, unless the scanner declines.
    #[inline]
    pub fn scan(&mut self, payload: &[u8]) -> Option<&[f64]> {
        self.decoder
            .scan(payload, &mut self.slots)
            .then(|| self.slots.plain().1)
    }

    /// Panics if the scanner takes the payload and reads it otherwise than the slow path, or than serde_json.
    pub fn compare_paths(&mut self, payload: &[u8], fields: &[&str]) {
        let messages = self
            .format
            .messages(payload, None, Limits::default().nesting);
        if self.scan(payload).is_none() {
            return;
        }
        let messages = messages.expect("the slow path takes all that the scanner does");
        for message in messages.iter().chain(
            &serde_json::from_slice::<Value>(payload)
                .ok()
                .filter(|_| !self.format.is_binary()),
        ) {
            for (slot, name) in fields.iter().enumerate() {
                assert_eq!(
                    format!("{:?}", self.slots.get(slot)),
                    format!("{:?}", message.field(name)),
                    "{name}"
                );
            }
        }
    }
}

/// Takes Sparkplug payloads in turn, each after a byte that picks its topic. Panics if their messages are out of order,
/// too deep or without a JSON form, or if the scanner reads one otherwise than the slow path.
pub fn take_sparkplug<'a>(payloads: impl Iterator<Item = &'a [u8]>) {
    const TOPICS: [&str; 7] = [
        "NBIRTH/n",
        "NDATA/n",
        "NDEATH/n",
        "DBIRTH/n/d",
        "DDATA/n/d",
        "DDEATH/n/d",
        "DBIRTH/m/d",
    ];
    const MAX_DEPTH: usize = 8;
    let (fields, mut schema) = (["a", "b", "a.b", "timestamp"], Schema::default());
    fields.iter().for_each(|name| _ = schema.field(name));
    let (mut scanner, mut slots) = (Scanner::new(&schema), Slots::new(&schema));
    let [mut births, mut scanned_births] = [(); 2].map(|()| Births::new(2, MAX_DEPTH));
    for (pick, payload) in payloads.filter_map(<[u8]>::split_first) {
        let topic = format!("spBv1.0/g/{}", TOPICS[usize::from(*pick) % TOPICS.len()]);
        slots.clear();
        let scanned = scanner.scan(&mut scanned_births, &topic, payload, &mut slots);
        let topic = Topic::parse(&topic).expect("a Sparkplug topic");
        let taken = births.take(&topic, payload, 0.0);
        match scanned {
            Some(_) => assert!(
                !taken.wants_rebirth && taken.readings.as_ref().is_ok_and(|all| all.len() == 1)
            ),
            None => assert_eq!(
                scanned_births.take(&topic, payload, 0.0).wants_rebirth,
                taken.wants_rebirth
            ),
        }
        let readings = taken.readings.unwrap_or_default();
        assert!(readings.is_sorted_by_key(|reading| reading.time.unwrap_or(f64::MAX)));
        for (id, message) in readings.into_iter().map(|reading| reading.into_message()) {
            assert!(message.depth() <= MAX_DEPTH && Value::from_json(&message.to_json()).is_ok());
            if let Some(scanned) = &scanned {
                let expected = fields.map(|name| message.field(name).cloned());
                assert_eq!(
                    (scanned, [0, 1, 2, 3].map(|slot| slots.get(slot))),
                    (&id, expected)
                );
            }
        }
    }
}

/// `geofence()` among circles and squares on a grid, 0.01° apart.
pub struct Locating {
    geofences: Geofences,
    expr: Expr,
    messages: Vec<Slots>,
}

impl Locating {
    /// The positions are spread over the whole grid, so that the same share is inside whatever its size.
    pub fn new(side: usize, positions: usize) -> Locating {
        let geofence = |index: usize| {
            let (south, west) = (
                54.0 + (index / side) as f64 / 100.0,
                25.0 + (index % side) as f64 / 100.0,
            );
            let (north, east) = (south + 0.007, west + 0.007);
            let area = match index % 2 {
                0 => Area::Near {
                    line: [(south + 0.005, west + 0.005); 2],
                    radius: 0.3,
                },
                _ => Area::Polygon(vec![vec![
                    (south, west),
                    (south, east),
                    (north, east),
                    (north, west),
                ]]),
            };
            Geofence {
                fields: Value::from_iter([("name", index.to_string().into())]),
                priority: 0.0,
                areas: vec![area],
            }
        };
        let (mut schema, mut rng) = (Schema::default(), fastrand::Rng::with_seed(1));
        let expr =
            Expr::compile("geofence()", Setting::default(), &mut schema).expect("a valid rule");
        let mut message = || {
            let position =
                [54.0, 25.0].map(|corner| Value::from(corner + rng.f64() * side as f64 / 100.0));
            let message = crate::lang::geo::POSITION
                .into_iter()
                .zip(position)
                .collect();
            Inputs {
                message,
                ..Inputs::default()
            }
            .slots(&schema)
        };
        let messages = (0..positions).map(|_| message()).collect();
        Locating {
            geofences: Geofences::new((0..side * side).map(geofence).collect()),
            expr,
            messages,
        }
    }

    #[inline]
    pub fn is_inside(&self, message: usize) -> bool {
        self.expr.passes(
            &self.messages[message],
            Env {
                places: Some(&self.geofences),
                seed: 0,
            },
        ) == Ok(true)
    }
}

/// Panics if an expression's machine code and its interpreter differ over a message, or its fault cannot be drawn.
pub fn compare_engines(text: &str, dialect: Dialect, message: &str) {
    let mut schema = Schema::default();
    let expr = match Expr::compile(
        text,
        Setting {
            dialect,
            ..Setting::default()
        },
        &mut schema,
    ) {
        Ok(expr) => expr,
        Err(fault) => {
            return assert!(
                fault
                    .render(Severity::Error, text, None)
                    .starts_with("error")
            );
        }
    };
    let program = Program::new(vec![expr], Goal::Values, &mut schema, true);
    let message = Value::from_json(message).expect("valid JSON");
    let inputs = Inputs {
        previous: message.clone(),
        metadata: message.clone(),
        message,
        now: 1.8e9,
    };
    let (mut slots, mut results) = (inputs.slots(&schema), program.results());
    program.run(&mut slots, Env::default(), &mut results);
    let defined = program.exprs()[0].explain(&slots, Env::default());
    assert!(!defined.to_string().is_empty());
    let [ours, defined] =
        [results.value(0), defined.outcome.ok()].map(|value| value.map(|value| value.to_json()));
    assert_eq!(ours, defined);
}

/// Renders text as a webhook's JSON body, if it is a template of that dialect.
pub fn render_body(text: &str, dialect: Dialect, names: &str) -> Option<String> {
    let expressions = Setting {
        dialect,
        ..Setting::default()
    };
    let setting = TemplateSetting {
        context: Context::Json,
        expressions,
        literal: &|span| text[span].to_owned(),
    };
    Template::compile(text, setting)
        .ok()?
        .render(
            &Value::from_json(names).ok()?,
            &Envelope::new("", &[], &[], 1.8e9).around,
        )
        .ok()
}
