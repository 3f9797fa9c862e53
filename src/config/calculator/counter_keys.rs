//! The keys of each type of counter, and the words that they take.

use super::{ID_KEYS, LINK_VALIDATOR, PERIODS};
use crate::config::keys::{Key, Kind, Types, keys};
use crate::engine::calculator::{Method, Shape};

pub const KEYS: &[Key] = keys! {
    "type" required: Text => "What it gathers",
    "name" required: Text => "The field that it writes",
    "validate_message": Text => "Only messages that pass count",
};
pub const TYPES: Types = &[
    ("expression", EXPRESSION_KEYS),
    ("parameter", PARAMETER_KEYS),
    ("dataset", DATASET_KEYS),
    ("route", &[]),
    ("datetime", DATETIME_KEYS),
    ("message", MESSAGE_KEYS),
    (
        "interval",
        keys! { "expression" required: Text => "Over `begin`, `end`, `duration` and earlier counters", },
    ),
    (
        "specified",
        keys! { "value" required: Anything => "A constant", },
    ),
    ("active", &[]),
    ("geofence", &[]),
    (
        "variable",
        keys! { "expression" required: Text => "What variable('name') gives after each message", },
    ),
    ("accumulator", ACCUMULATOR_KEYS),
    ("calc", CALC_KEYS),
    ("calculator", CALC_KEYS),
];
const EXPRESSION_KEYS: &[Key] = keys! {
    "expression" required: Text => "Read for each message",
    "method": Choice(|| words(&expression_methods())) => "How its values become one. `summary`, their sum, by default",
};
const PARAMETER_KEYS: &[Key] = keys! {
    "parameter": Text => "The message's field. The counter's name by default",
    "method": Choice(|| words(&PARAMETER_METHODS)) => "Which of its values",
};
const DATASET_KEYS: &[Key] = keys! {
    "fields" required: FIELDS => "The members of each message's object",
    "allow_unknown": Boolean => "Keeps a row in which a field fails",
};
const DATETIME_KEYS: &[Key] = keys! {
    "format": Text => "A strftime pattern",
    "interval": Choice(|| words(&ENDS)) => "Which end of the interval",
};
const MESSAGE_KEYS: &[Key] = keys! {
    "method": Choice(|| words(&message_shapes())) => "Which of the messages",
    "fields": FIELDS => "Which of their fields. All by default",
    "extremum": Keys(&[EXTREMUM_KEYS]) => "Takes only the messages at an expression's least or greatest",
};
const ACCUMULATOR_KEYS: &[Key] = keys! {
    "counter" required: Text => "The earlier counter to add up",
    "reset_interval": Choice(|| words(PERIODS)) => "Starts again in each such period",
    "reset_expression": Text => "Starts again at an interval that passes",
};
const CALC_KEYS: &[Key] = &[
    ID_KEYS[0],
    ID_KEYS[1],
    LINK_VALIDATOR[0],
    EMBED_KEYS[0],
    EMBED_KEYS[1],
    EMBED_KEYS[2],
    EMBED_KEYS[3],
    EMBED_KEYS[4],
];
const EMBED_KEYS: &[Key] = keys! {
    "method": Choice(|| words(&SHAPES)) => "Which of the other calculator's intervals",
    "fields": FIELDS => "Which of their fields. All by default",
    "allow_start_before": Boolean => "Also takes one that begins before this interval",
    "allow_finish_after": Boolean => "Also takes one that ends after this interval",
    "lookup_time_before": Seconds => "Looks from this long before this interval's begin",
};
const FIELDS: Kind = Kind::Each(&Kind::Either(&[Kind::Text, Kind::Keys(&[FIELD_KEYS])]));
pub const FIELD_KEYS: &[Key] = keys! {
    "name" required: Text => "The field to write, and by default to read",
    "expression": Text => "Its value",
    "value": Text => "Another name for `expression`",
    "aggregate": Choice(|| words(&AGGREGATES)) => "How its values become one. `first` by default",
};
pub const EXTREMUM_KEYS: &[Key] = keys! {
    "type": Choice(|| words(&SIGNS)) => "The least or the greatest",
    "expression": Text => "What is compared",
};

pub const AGGREGATES: [(&str, Method); 6] = [
    ("first", Method::First),
    ("last", Method::Last),
    ("minimum", Method::Minimum),
    ("maximum", Method::Maximum),
    ("summary", Method::Summary),
    ("average", Method::Average),
];
pub const SHAPES: [(&str, Shape); 5] = [
    ("first", Shape::First),
    ("last", Shape::Last),
    ("each", Shape::Each),
    ("aggregate", Shape::Aggregate),
    ("aggregate_by_field", Shape::AggregateByField),
];
/// `distinct` keeps more than one value, so it has no method.
pub const PARAMETER_METHODS: [(&str, Option<Method>); 3] = [
    ("first", Some(Method::First)),
    ("last", Some(Method::Last)),
    ("distinct", None),
];
pub const SIGNS: [(&str, f64); 2] = [("minimum", -1.0), ("maximum", 1.0)];
/// Whether each is the interval's end.
pub const ENDS: [(&str, bool); 2] = [("begin", false), ("end", true)];

/// `duration` adds up time and not values, so it has no method.
pub fn expression_methods() -> Vec<(&'static str, Option<Method>)> {
    let others = [("difference", Some(Method::Difference)), ("duration", None)];
    [
        &AGGREGATES.map(|(name, method)| (name, Some(method)))[..],
        &others,
    ]
    .concat()
}

/// `extremum` picks messages, and leaves the shape to the default.
pub fn message_shapes() -> Vec<(&'static str, Option<Shape>)> {
    [
        &SHAPES.map(|(name, shape)| (name, Some(shape)))[..],
        &[("extremum", None)],
    ]
    .concat()
}
