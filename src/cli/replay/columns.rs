//! The columns that `--time`, `--rename` and `--topic` name. A comma may part two names or belong to one.

use crate::config::{Row, Sheet};
use crate::lang::nearest;

/// Columns, each with the field that it becomes.
#[derive(Clone, Debug, PartialEq)]
pub struct Renamings(pub Vec<(String, String)>);

pub fn renamings(text: &str) -> Result<Renamings, &'static str> {
    let (mut pairs, mut start) = (Vec::new(), 0);
    for end in text
        .match_indices(',')
        .map(|(at, _)| at)
        .chain([text.len()])
    {
        let pair = &text[start..end];
        let is_in_brackets =
            pair.matches('(').count() > pair.matches(')').count() && end < text.len();
        if let Some((column, field)) = pair.rsplit_once('=').filter(|_| !is_in_brackets) {
            pairs.push((column.trim().into(), field.trim().into()));
            start = end + 1;
        }
    }
    if start <= text.len() {
        return Err("write such as Speed=position.speed");
    }
    Ok(Renamings(pairs))
}

/// Whether a cell is one of the names in a list such as `Date,Time`.
pub fn is_listed(cell: &str, list: &str) -> bool {
    let enclosed = |text: &str| format!(",{},", text.to_lowercase().replace(", ", ","));
    !cell.is_empty() && enclosed(list).contains(&enclosed(cell))
}

/// The columns of such a list. At each place the longest name that fits is taken.
pub fn listed(sheet: &Sheet, list: &str) -> Result<Vec<usize>, String> {
    let ends = list
        .match_indices(',')
        .map(|(at, _)| at)
        .chain([list.len()]);
    let mut found = ends.filter_map(|end| Some((sheet.column(list[..end].trim())?, end)));
    let Some((first, end)) = found.next_back() else {
        return named(sheet, list).map(|column| vec![column]);
    };
    let rest = list
        .get(end + 1..)
        .map_or(Ok(Vec::new()), |rest| listed(sheet, rest))?;
    Ok([vec![first], rest].concat())
}

pub fn named(sheet: &Sheet, name: &str) -> Result<usize, String> {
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

/// The names of the columns in a topic such as `cold/{sensor}`.
pub fn in_topic(topic: &str) -> impl Iterator<Item = &str> {
    topic
        .split('{')
        .skip(1)
        .filter_map(|rest| Some(rest.split_once('}')?.0))
}

/// The topic with a row's cells in place of its columns.
pub fn topic_of(
    topic: &str,
    columns: &[usize],
    sheet: &Sheet,
    row: &Row,
) -> Result<String, String> {
    let mut filled = topic.to_owned();
    for (name, column) in in_topic(topic).zip(columns) {
        filled = filled.replacen(&format!("{{{name}}}"), sheet.identifier(row, *column)?, 1);
    }
    Ok(filled)
}

/// A column that names several devices, whose rows would run together as one device's.
pub fn with_several_devices(sheet: &Sheet) -> Option<&str> {
    const NOUNS: [&str; 12] = [
        "device", "sensor", "logger", "vehicle", "tracker", "node", "entity", "ident", "imei",
        "serial", "deveui", "mac",
    ];
    let mut columns = sheet.header.iter().enumerate();
    let found = columns.find(|(column, name)| {
        let plain = name
            .to_lowercase()
            .replace(|c: char| !c.is_alphabetic(), "");
        let noun = ["id", "name", "number"]
            .iter()
            .find_map(|end| plain.strip_suffix(end));
        let noun = noun.unwrap_or(&plain);
        let cells = sheet.rows.iter().map(|row| row.cell(*column));
        let distinct = || foldhash::HashSet::from_iter(cells.filter(|cell| !cell.is_empty())).len();
        if plain == "id" {
            // An `id` that differs in every row only numbers the rows.
            (2..sheet.rows.len()).contains(&distinct())
        } else {
            NOUNS.contains(&noun) && distinct() > 1
        }
    });
    found.map(|(_, name)| name.as_str())
}
