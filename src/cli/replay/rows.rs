//! A CSV file's rows as messages.

use super::dates::Calendar;
use super::{Arguments, Player};
use crate::cli::{Outcome, say};
use crate::config::{Options, Row, Sheet};
use crate::engine::Incoming;
use crate::lang::{Date, Value, nearest};
use crate::message::time;

pub fn play(text: &str, arguments: &Arguments, options: &Options, player: &mut Player) -> Outcome {
    let Some(topic) = arguments.topic.as_deref() else {
        return Err("a CSV row has no topic; add such as --topic fleet/van-1/telemetry".into());
    };
    let rules = player.offline.engine.rules();
    let (zone, time_field) = (
        rules.zone,
        rules.time_field(topic).unwrap_or("timestamp").to_owned(),
    );
    let sought = || {
        arguments
            .time
            .iter()
            .chain(arguments.rename.iter().map(|(name, _)| name))
            .chain([&time_field])
    };
    let mut sheet = Sheet::parse(text, options.decimal, &|cell| {
        sought().any(|name| name.eq_ignore_ascii_case(cell))
    })?;
    let mut time_columns = arguments
        .time
        .iter()
        .map(|name| column(&sheet, name))
        .collect::<Result<Vec<_>, _>>()?;
    for (name, field) in &arguments.rename {
        let index = column(&sheet, name)?;
        sheet.header[index].clone_from(field);
    }
    if time_columns.is_empty() {
        time_columns.extend(sheet.column(&time_field));
    }
    if time_columns.is_empty() {
        say(format_args!(
            "warning: there is no `{time_field}` column, so all rows count as sent now; name the time's columns with --time"
        ));
    }
    let id_column = rules
        .source_of(topic)
        .and_then(|source| sheet.column(source.field_name(source.device_slot?)));
    let written = |row: &Row| {
        time_columns
            .iter()
            .map(|column| row.cell(*column))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let calendar = Calendar::new(sheet.rows.iter().map(written), arguments.dates, zone)?;
    // Every row is read before any is played, so that a fault leaves no half result.
    let (mut payloads, mut last_time) = (Vec::new(), 0.0);
    for row in &sheet.rows {
        let mut fields = sheet.fields(row, id_column.as_slice())?;
        if let Some(column) = id_column.filter(|column| !row.cell(*column).is_empty()) {
            fields.insert(
                sheet.header[column].as_str().into(),
                sheet.identifier(row, column)?.into(),
            );
        }
        let written = written(row);
        let number = match time_columns[..] {
            [only] if Date::parse(&written, None).is_none() => sheet
                .value(row, only)?
                .filter(|value| value.as_number().is_some()),
            _ => None,
        };
        if !written.trim().is_empty() {
            let time = match number {
                Some(number) => calendar
                    .serial(&number)
                    .or_else(|| time::seconds(&number, zone, last_time)),
                None => calendar.seconds(&written, last_time),
            };
            last_time = time.ok_or_else(|| {
                format!("line {}: `{written}` is not a date and time; write such as 2026-03-02 08:15:00", row.line)
            })?;
            fields.insert(time_field.as_str().into(), last_time.into());
        }
        payloads.push(Value::from(fields).to_json());
    }
    let mut messages = payloads.iter().map(|payload| Incoming {
        topic,
        payload: payload.as_bytes(),
        ..Incoming::default()
    });
    Ok(messages.try_for_each(|message| player.play(&message))?)
}

fn column(sheet: &Sheet, name: &str) -> Result<usize, String> {
    sheet.column(name.trim()).ok_or_else(|| {
        match nearest(name, sheet.header.iter().map(String::as_str)) {
            Some(near) => format!("there is no column `{name}`; did you mean `{near}`?"),
            None => format!(
                "there is no column `{name}`; there are: {}",
                sheet.header.join(", ")
            ),
        }
    })
}
