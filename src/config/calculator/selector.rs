//! A calculator's `selectors`.

use chrono_tz::Tz;

use super::{
    Builder, DAY, ID_KEYS, LINK_VALIDATOR, Over, PERIODS, duration, flag, named_zone, used,
};
use crate::config::keys::{Key, Types, keys};
use crate::config::{Entry, Table, geofence};
use crate::engine::calculator::{Options, Selector, Split, Test};
use crate::engine::{Geofences, micros};
use crate::lang::{Goal, Slot, geo};

pub const KEYS: &[Key] = keys! {
    "type" required: Text => "What makes a message ON",
    "name": Text => "For the reader alone",
    "validate_message": Text => "Messages that fail are invisible to this selector",
    "invert": Boolean => "Swaps ON and OFF",
    "merge_unknown": Boolean => "Lets an UNKNOWN message extend an open run",
    "merge_message_before": Boolean => "Adds the message before the interval",
    "merge_message_after": Boolean => "Adds the message after the interval",
    "max_messages_time_diff": Seconds => "A longer gap between messages ends a run",
    "min_active": Seconds => "Drops shorter runs",
    "max_inactive": Seconds => "Joins runs at most this far apart",
    "max_active": Seconds => "Cuts a longer interval into pieces",
    "min_duration": Seconds => "Drops shorter intervals",
};
const SHORTEST_SPLIT: f64 = 0.001;
pub const TYPES: Types = &[
    ("expression", EXPRESSION_KEYS),
    ("datetime", DATETIME_KEYS),
    (
        "geofence",
        keys! { "geofences": Each(&geofence::KIND) => "In place of the configured ones", },
    ),
    ("calc", CALC_KEYS),
    ("calculator", CALC_KEYS),
    (
        "inactive",
        keys! { "delay_threshold" required: Seconds => "The shortest gap that counts", },
    ),
];
const EXPRESSION_KEYS: &[Key] = keys! {
    "expression" required: Text => "ON while it passes",
    "method": Choice(|| words(&METHODS)) => "`change` starts an interval at each new value",
};
const DATETIME_KEYS: &[Key] = keys! {
    "split": Either(&[Choice(|| words(PERIODS)), Seconds]) => "A period of the calendar, or a duration of up to a day",
    "offset": Seconds => "From local midnight to the start of a period",
    "timezone": Text => "In place of the calculator's",
};
const CALC_KEYS: &[Key] = &[ID_KEYS[0], ID_KEYS[1], LINK_VALIDATOR[0]];
const METHODS: [(&str, Goal); 2] = [("boolean", Goal::Conditions), ("change", Goal::Values)];

/// A table whose `type` decides which keys it may have beside the common ones.
pub fn typed(entry: &Entry, common: &[Key], types: Types) -> Option<(String, Table)> {
    entry.members()?;
    let Some(kind) = entry.peek("type") else {
        return entry.error("`type` is missing", "add such as: type = \"expression\"");
    };
    Some((
        kind.text()?.into(),
        entry.table(&[common, kind.choice(types)?].concat())?,
    ))
}

impl Builder<'_> {
    pub(super) fn selector(&mut self, entry: &Entry, number: usize) -> Option<Selector> {
        let (kind, table) = typed(entry, KEYS, TYPES)?;
        let label = format!("selector {number}");
        let validate_message = self.alone(
            table.get("validate_message"),
            Over::Message,
            format!("{label} validate_message"),
        );
        let mut options = options(&table);
        let test = match kind.as_str() {
            "expression" => {
                let goal = table
                    .get("method")
                    .and_then(|entry| entry.choice(&METHODS))
                    .unwrap_or_default();
                let expr = self.expr(
                    table.require("expression", "\"position.speed > 0\"")?,
                    Over::Message,
                    false,
                )?;
                let formula = self.calculator.over_message.add_alone(goal, label, expr);
                if goal == Goal::Values {
                    Test::Changes(formula)
                } else {
                    Test::Passes(formula)
                }
            }
            "datetime" => Test::Calendar(split(&table, self.calculator.zone)),
            "geofence" => {
                let inline = table.each("geofences");
                let own = || Geofences::new(inline.iter().filter_map(geofence::read).collect());
                Test::Inside(self.position(), (!inline.is_empty()).then(own))
            }
            "inactive" => {
                table.require("delay_threshold", "600")?;
                let received = self
                    .calculator
                    .over_message
                    .schema
                    .field("server.timestamp");
                let test = Test::Inactive(duration(&table, "delay_threshold"), received);
                return Some(Selector {
                    test,
                    validate_message: None,
                    options: Options::default(),
                });
            }
            _ => {
                options.joins_any = true;
                Test::Within(self.link(&table, &label)?)
            }
        };
        Some(Selector {
            test,
            validate_message,
            options,
        })
    }

    pub(super) fn position(&mut self) -> [Slot; 2] {
        [0, 1].map(|part| {
            self.calculator
                .over_message
                .schema
                .field(geo::POSITION[part])
        })
    }
}

fn split(table: &Table, zone: Tz) -> Option<Split> {
    let zone = table.get("timezone").and_then(named_zone).unwrap_or(zone);
    let offset = table
        .get("offset")
        .and_then(|entry| match entry.duration()? {
            _ if table.get("split").and_then(used).is_none() => {
                entry.error("`offset` needs a `split`", "add such as: split = \"8h\"")
            }
            seconds if seconds < DAY => Some(micros(seconds)),
            _ => entry.error(
                "this is a day or more",
                "write the time from midnight, such as \"6h\"",
            ),
        });
    let (entry, offset) = (used(table.get("split")?)?, offset.unwrap_or(0));
    if entry
        .as_text()
        .is_some_and(|text| text.starts_with(char::is_alphabetic))
    {
        return Some(Split::Calendar(entry.choice(PERIODS)?, offset, zone));
    }
    match entry.duration()? {
        seconds if (SHORTEST_SPLIT..=DAY).contains(&seconds) => {
            Some(Split::every(micros(seconds), offset, zone))
        }
        _ => entry.error(
            "this is out of range",
            "write a duration from \"1ms\" to \"1d\", or `week`, `month` or `year`",
        ),
    }
}

fn options(table: &Table) -> Options {
    Options {
        invert: flag(table, "invert"),
        merge_unknown: flag(table, "merge_unknown"),
        merge_message_before: flag(table, "merge_message_before"),
        merge_message_after: flag(table, "merge_message_after"),
        max_messages_time_diff: duration(table, "max_messages_time_diff"),
        min_active: duration(table, "min_active"),
        max_inactive: duration(table, "max_inactive"),
        max_active: duration(table, "max_active"),
        min_duration: duration(table, "min_duration"),
        joins_any: false,
    }
}
