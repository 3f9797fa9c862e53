//! A CSV file's rows as messages.

use foldhash::HashMap;

use super::dates::Calendar;
use super::{Arguments, Player, columns};
use crate::cli::{Outcome, say};
use crate::config::{Options, Row, Sheet};
use crate::engine::Incoming;
use crate::lang::{Date, Map, Value};
use crate::message::time;

const MAX_COMPLAINTS: usize = 10;

/// A CSV row or a GPX point.
pub struct Entry {
    pub line: u64,
    pub topic: String,
    pub time: Option<f64>,
    pub fields: Map,
}

pub fn play(text: &str, arguments: &Arguments, options: &Options, player: &mut Player) -> Outcome {
    let Some(topic) = arguments.topic.as_deref() else {
        return Err("a CSV row has no topic; add such as --topic fleet/van-1/telemetry".into());
    };
    let rules = player.offline.engine.rules();
    let time_field = rules.time_field(topic).unwrap_or("timestamp");
    let renamings = || arguments.rename.iter().flat_map(|all| &all.0);
    let is_sought = |cell: &str| {
        let renamed = renamings().map(|(name, _)| name.as_str());
        let mut names = renamed.chain(columns::in_topic(topic)).chain([time_field]);
        names.any(|name| name.eq_ignore_ascii_case(cell))
            || arguments
                .time
                .iter()
                .any(|list| columns::is_listed(cell, list))
    };
    let mut sheet = Sheet::parse(text, options.decimal, &is_sought)?;

    let mut time_columns = Vec::new();
    for list in &arguments.time {
        time_columns.extend(columns::listed(&sheet, list)?);
    }
    let written_names = sheet.header.clone();
    for (name, field) in renamings() {
        let index = columns::named(&sheet, name)?;
        sheet.header[index].clone_from(field);
    }
    if time_columns.is_empty() {
        time_columns.extend(sheet.column(time_field));
    }
    if time_columns.is_empty() {
        say(format_args!(
            "warning: there is no `{time_field}` column, so all rows count as sent now; name the time's columns with --time"
        ));
    }
    let topic_column = |name| {
        let written = written_names.iter().position(|known| known == name);
        written.map_or_else(|| columns::named(&sheet, name), Ok)
    };
    let topic_columns: Vec<usize> = columns::in_topic(topic)
        .map(topic_column)
        .collect::<Result<_, _>>()?;
    let source = rules.source_of(topic);
    let id_columns: Vec<usize> = source
        .iter()
        .flat_map(|source| {
            source
                .device_slots
                .iter()
                .map(|slot| source.field_name(*slot))
        })
        .filter_map(|name| sheet.column(name))
        .collect();
    if topic_columns.is_empty()
        && id_columns.is_empty()
        && let Some(name) = columns::with_several_devices(&sheet)
    {
        say(format_args!(
            "warning: the column `{name}` varies, yet all rows count as one device's; put {{{name}}} in the device's place in --topic"
        ));
    }

    let written =
        |row: &Row| Vec::from_iter(time_columns.iter().map(|column| row.cell(*column))).join(" ");
    let pattern = source.and_then(|source| source.time_format.as_ref());
    let by_pattern = |written: &str, near| pattern?.seconds(&written.into(), rules.zone, near);
    let unpatterned = sheet
        .rows
        .iter()
        .map(written)
        .filter(|it| by_pattern(it, 0.0).is_none());
    let calendar = Calendar::new(unpatterned, arguments.dates, rules.zone)?;
    let time_of = |row: &Row, near: f64| -> Result<Option<f64>, String> {
        let written = written(row);
        if let Some(time) = by_pattern(&written, near) {
            return Ok(Some(time));
        }
        let number = match time_columns[..] {
            [only] if Date::parse(&written, None).is_none() => sheet.value(row, only)?,
            _ => None,
        };
        Ok(match number.filter(|value| value.as_number().is_some()) {
            Some(number) => calendar
                .serial(&number)
                .or_else(|| time::seconds(&number, rules.zone, near)),
            None => calendar.seconds(written.trim(), near),
        })
    };
    let is_units =
        |row: &&Row| matches!(time_of(row, 0.0), Ok(None)) && is_row_of_units(&sheet, row);
    let units = sheet.rows.iter().take(2).take_while(is_units).count();

    // Every row is read before any is played, so that a fault leaves no half result.
    let (mut entries, mut last_times) = (Vec::new(), HashMap::default());
    let has_times = sheet
        .rows
        .iter()
        .any(|row| matches!(time_of(row, 0.0), Ok(Some(_))));
    for row in &sheet.rows[units..] {
        let mut entry = Entry {
            line: row.line,
            topic: String::new(),
            time: None,
            fields: Map::default(),
        };
        let written = written(row);
        // Such a row holds totals or a remark, and its other cells may be anything.
        if has_times && !written.contains(|c: char| c.is_ascii_digit()) {
            entries.push(entry);
            continue;
        }
        entry.topic = columns::topic_of(topic, &topic_columns, &sheet, row)?;
        entry.fields = sheet.fields(row, &id_columns)?;
        for column in id_columns
            .iter()
            .filter(|column| !row.cell(**column).is_empty())
        {
            let id = sheet.identifier(row, *column)?;
            entry
                .fields
                .insert(sheet.header[*column].as_str().into(), id.into());
        }
        if !written.trim().is_empty() {
            let last = last_times.entry(entry.topic.clone()).or_insert(0.0);
            *last = time_of(row, *last)?.ok_or_else(|| {
                format!("line {}: `{written}` is not a date and time; write such as 2026-03-02 08:15:00", row.line)
            })?;
            entry.time = Some(*last);
        }
        entries.push(entry);
    }
    play_entries(entries, arguments, player)
}

/// It has no number, and has text above a number.
fn is_row_of_units(sheet: &Sheet, row: &Row) -> bool {
    let is_number = |row: &Row, column| {
        matches!(
            sheet.value(row, column),
            Ok(Some(Value::Number(_))) | Err(_)
        )
    };
    let is_above_numbers = |column| {
        let mut others = sheet.rows.iter().take(10);
        !row.cell(column).is_empty() && others.any(|other| is_number(other, column))
    };
    let mut columns = 0..sheet.header.len();
    !columns.clone().any(|column| is_number(row, column)) && columns.any(is_above_numbers)
}

/// In the order of their times. Where some have a time, the others are skipped.
pub fn play_entries(
    mut entries: Vec<Entry>,
    arguments: &Arguments,
    player: &mut Player,
) -> Outcome {
    if entries.iter().any(|entry| entry.time.is_some()) {
        let skipped = Vec::from_iter(entries.extract_if(.., |entry| entry.time.is_none()));
        for Entry { line, .. } in skipped.iter().take(MAX_COMPLAINTS) {
            say(format_args!(
                "warning: line {line} was skipped: it has no time"
            ));
        }
        if skipped.len() > MAX_COMPLAINTS {
            say(format_args!(
                "warning: {} lines were skipped in all",
                skipped.len()
            ));
        }
    }
    if !arguments.keep_order {
        // Of rows with one time, in a file that runs backwards, the last came first.
        if entries.is_sorted_by(|a, b| a.time >= b.time)
            && !entries.is_sorted_by_key(|entry| entry.time)
        {
            entries.reverse();
        }
        entries.sort_by(|a, b| a.time.unwrap_or(0.0).total_cmp(&b.time.unwrap_or(0.0)));
    }
    for mut entry in entries {
        let source = player.offline.engine.rules().source_of(&entry.topic);
        let field = source.map_or("timestamp", |source| source.field_name(source.time_slot));
        // A `timestamp_format` of digits alone would read UNIX time as a date.
        let has_pattern = source.is_some_and(|source| source.time_format.is_some());
        let written = |time: f64| match chrono::DateTime::from_timestamp_micros(
            (time * 1e6).round() as i64,
        ) {
            Some(date) if has_pattern => date.to_rfc3339().into(),
            _ => time.into(),
        };
        entry
            .fields
            .extend(entry.time.map(|time| (field.into(), written(time))));
        let payload = Value::from(entry.fields).to_json();
        player.play(&Incoming {
            topic: &entry.topic,
            payload: payload.as_bytes(),
            ..Incoming::default()
        })?;
    }
    Ok(())
}
