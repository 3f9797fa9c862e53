//! CSV as people and spreadsheets write it: any usual delimiter, a title above the header, empty rows, either decimal
//! sign. What could be read in two ways is an error that says how to settle it.

use std::sync::LazyLock;

use regex::Regex;

use crate::lang::{Map, Value, text};
use crate::message::{is_not_a_number, reading};

/// How many rows are enough to tell the delimiter by.
const SAMPLE_ROWS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

pub struct Row {
    pub line: u64,
    cells: Vec<String>,
}

pub struct Sheet {
    pub header: Vec<String>,
    pub rows: Vec<Row>,
    /// Each column's decimal sign, where the file shows it.
    decimals: Vec<Option<Decimal>>,
    /// The unit that follows the numbers of each column, where there is just one.
    units: Vec<Option<String>>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let cell = |written: &str| {
        // A space after the delimiter hides the quotes from the CSV reader.
        let trimmed = written.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\0' | '\u{200B}' | '\u{FEFF}')
        });
        let unquoted = trimmed
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
            .filter(|_| written.starts_with(' '));
        unquoted.unwrap_or(trimmed).to_owned()
    };
    let row = move |record: csv::StringRecord| {
        let mut cells: Vec<String> = record.iter().map(cell).collect();
        cells.truncate(
            cells
                .iter()
                .rposition(|cell| !cell.is_empty())
                .map_or(0, |last| last + 1),
        );
        Row {
            line: record.position().map_or(0, csv::Position::line),
            cells,
        }
    };
    // Text that is UTF-8 and in memory cannot fail to be read.
    reader
        .into_records()
        .flatten()
        .map(row)
        .filter(|row| !row.cells.is_empty() && !row.cell(0).starts_with("# "))
}

/// Says whether a cell is the name of a column that the caller looks for.
type Sought<'a> = &'a dyn Fn(&str) -> bool;

/// The header is the widest row of names with one that is sought, or else the first that names every column in use.
/// What stands above it is a title.
fn header_position(rows: &[Row], is_sought: Sought) -> Option<usize> {
    let is_name = |cell: &String| cell.is_empty() || cell.contains(char::is_alphabetic);
    let is_heading = |cell: &String| is_name(cell) && !cell.ends_with(':');
    let has_sought = |row: &Row| {
        row.cells.iter().any(|cell| is_sought(cell)) && row.cells.iter().all(is_heading)
    };
    let sought = rows.iter().enumerate().filter(|(_, row)| has_sought(row));
    if let Some((at, _)) = sought.min_by_key(|(_, row)| std::cmp::Reverse(row.filled())) {
        return Some(at);
    }
    let mut widths: Vec<usize> = rows.iter().map(Row::filled).collect();
    widths.sort_unstable();
    let usual = *widths.get(widths.len() / 2)?;
    let is_header = |row: &Row| {
        row.cells
            .iter()
            .any(|cell| cell.contains(char::is_alphabetic))
    };
    let all_named = rows
        .iter()
        .position(|row| row.filled() >= usual && row.cells.iter().all(is_name));
    let first_wide = rows
        .iter()
        .position(|row| row.filled() >= usual.min(2).max(usual.div_ceil(2)) && is_header(row));
    // A row of names further down is data, unless it is wider than the first candidate.
    match (first_wide, all_named) {
        (Some(first), Some(named))
            if rows[named].cells.len() > rows[first].cells.len()
                && rows[named].filled() > rows[first].filled() + 1 =>
        {
            Some(named)
        }
        _ => first_wide,
    }
}

fn delimiter(text: &str, is_sought: Sought) -> u8 {
    let score = |delimiter: &u8| {
        let rows: Vec<Row> = records(text, *delimiter).take(SAMPLE_ROWS).collect();
        let Some(at) = header_position(&rows, is_sought).filter(|at| rows[*at].cells.len() > 1)
        else {
            return (0, 0);
        };
        let fitting = rows[at..]
            .iter()
            .filter(|row| (2..=rows[at].cells.len()).contains(&row.cells.len()));
        (fitting.count(), rows[at].cells.len())
    };
    // Of equals the last wins.
    [b'|', b'\t', b';', b',']
        .into_iter()
        .max_by_key(score)
        .unwrap_or(b',')
}

/// The number that a cell spells with this decimal sign.
fn number(cell: &str, decimal: Decimal) -> Option<Value> {
    static SPELLINGS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
        [(',', '.'), ('.', ',')].map(|(group, point)| {
            let whole = format!(
                r"0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '’\x{{A0}}\x{{202F}}][0-9]{{3}})+"
            );
            let number = format!(
                r"^[-+−]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+][0-9]+)?$"
            );
            Regex::new(&number).expect("a valid pattern")
        })
    });
    let point = if decimal == Decimal::Point { '.' } else { ',' };
    let plain = cell.chars().filter_map(|c| match c {
        '−' => Some('-'),
        _ if c == point => Some('.'),
        '0'..='9' | '-' | '+' | 'e' | 'E' => Some(c),
        _ => None,
    });
    // A telephone number, or more digits than any integer holds, stays text.
    let digits = cell.strip_prefix('+').unwrap_or(cell);
    let is_identifier = digits.bytes().all(|byte| byte.is_ascii_digit())
        && (digits.parse::<u64>().is_err() || (digits.len() < cell.len() && digits.len() > 7));
    (!is_identifier && SPELLINGS[decimal as usize].is_match(cell))
        .then(|| text::number(&plain.collect::<String>()))?
}

/// The decimal sign that a cell can only have been written with.
fn evidence(cell: &str) -> Option<Decimal> {
    match cell
        .contains(['.', ','])
        .then(|| (number(cell, Decimal::Point), number(cell, Decimal::Comma)))?
    {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}

impl Sheet {
    pub fn parse(text: &str, decimal: Option<Decimal>, is_sought: Sought) -> Result<Sheet, String> {
        // Excel's way of naming the delimiter.
        let hint = text
            .lines()
            .next()
            .and_then(|line| line.trim_matches('"').strip_prefix("sep="))
            .map(str::as_bytes);
        let (delimiter, skipped) = match hint {
            Some(&[delimiter, ..]) => (delimiter, 1),
            _ => (delimiter(text, is_sought), 0),
        };
        let mut rows: Vec<Row> = records(text, delimiter).skip(skipped).collect();
        let Some(at) = header_position(&rows[..rows.len().min(SAMPLE_ROWS)], is_sought) else {
            return Err("there is no header; the first row must name the columns".into());
        };
        let header = rows
            .drain(..=at)
            .next_back()
            .map(|row| row.cells)
            .unwrap_or_default();
        // Files that were joined repeat it.
        rows.retain(|row| row.cells != header);
        check_shape(&header, &rows)?;
        let units: Vec<_> = (0..header.len())
            .map(|column| unit_of(&rows, column))
            .collect();
        let shown: Vec<Option<Decimal>> = (0..header.len())
            .map(|column| {
                rows.iter()
                    .find_map(|row| evidence(without_unit(row.cell(column), &units[column])))
            })
            .collect();
        let in_file = shown
            .iter()
            .flatten()
            .next()
            .filter(|first| shown.iter().flatten().all(|other| other == *first));
        let usual = in_file
            .copied()
            .or((delimiter == b',').then_some(Decimal::Point));
        let decimals = shown
            .iter()
            .map(|shown| decimal.or(*shown).or(usual))
            .collect();
        Ok(Sheet {
            header,
            rows,
            decimals,
            units,
        })
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        let loosely = || {
            self.header
                .iter()
                .position(|known| known.eq_ignore_ascii_case(name))
        };
        self.header
            .iter()
            .position(|known| known == name)
            .or_else(loosely)
    }

    /// A cell that names a device, exactly as written.
    pub fn identifier<'a>(&self, row: &'a Row, column: usize) -> Result<&'a str, String> {
        let (cell, place) = (
            row.cell(column),
            format!("line {}, column `{}`", row.line, self.header[column]),
        );
        if cell.is_empty() {
            return Err(format!("{place}: the device's id is missing"));
        }
        if cell.contains("E+")
            && (number(cell, Decimal::Point).or(number(cell, Decimal::Comma))).is_some()
        {
            return Err(format!(
                "{place}: a spreadsheet has rounded the id to {cell}; format the column as text"
            ));
        }
        Ok(forced_text(cell).unwrap_or(cell))
    }

    /// A row's cells by their columns' names, but for the empty ones and those in `skipped`.
    pub fn fields(&self, row: &Row, skipped: &[usize]) -> Result<Map, String> {
        let mut fields = Map::default();
        for (column, name) in self.header.iter().enumerate() {
            if !name.is_empty() && !skipped.contains(&column) {
                fields.extend(self.value(row, column)?.map(|value| (name.into(), value)));
            }
        }
        Ok(fields)
    }

    /// Nothing for a cell that is empty, or says that it is.
    pub fn value(&self, row: &Row, column: usize) -> Result<Option<Value>, String> {
        let cell = row.cell(column);
        let is_any = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
        if is_any(&["", "null", "n/a", "\\N", "-"])
            || is_not_a_number(cell)
            || is_spreadsheet_error(cell)
        {
            return Ok(None);
        }
        if is_any(&["true", "false"]) {
            return Ok(Some(is_any(&["true"]).into()));
        }
        let digits = without_unit(cell, &self.units[column]);
        let [point, comma] =
            [Decimal::Point, Decimal::Comma].map(|decimal| number(digits, decimal));
        let number = match (point, comma, self.decimals[column]) {
            (Some(point), Some(comma), None) if point != comma => {
                let (line, name, [point, comma]) = (
                    row.line,
                    &self.header[column],
                    [point, comma].map(|it| it.to_json()),
                );
                return Err(format!(
                    "line {line}, column `{name}`: {cell} may be {point} or {comma}; add --decimal point or --decimal comma"
                ));
            }
            (point, comma, Some(Decimal::Comma)) => comma.or(point),
            (point, comma, _) => point.or(comma),
        };
        Ok(Some(number.unwrap_or_else(|| {
            forced_text(cell).unwrap_or(cell).into()
        })))
    }
}

/// A cell's digits and its unit of measure. `4WD`, `12B` and `1 Main Street` have none.
fn measured(cell: &str) -> Option<(&str, &str)> {
    const JOINED: [&str; 30] = [
        "dB", "dBm", "mV", "kV", "mA", "Ah", "mAh", "kW", "Wh", "kWh", "VA", "Hz", "Pa", "hPa",
        "kPa", "bar", "mbar", "psi", "ppm", "ppb", "lx", "lux", "mm", "cm", "km", "kg", "rpm",
        "mph", "kph", "ml",
    ];
    let (digits, unit) = reading::split_unit(cell)?;
    let is_apart = cell.len() > digits.len() + unit.len();
    let is_unit = JOINED.contains(&unit)
        || unit.starts_with(['°', 'º', '℃', '℉', '%', '‰', 'µ', 'μ', 'Ω'])
        || (unit.len() > 2 && unit.contains('/'))
        || (digits.contains(['.', ',']) || is_apart) && (1..=3).contains(&unit.chars().count());
    let is_number = || {
        number(digits, Decimal::Point)
            .or(number(digits, Decimal::Comma))
            .is_some()
    };
    (is_unit && is_number()).then_some((digits, unit))
}

/// A column that mixes units stays text, which `numbers` reads and warns of.
fn unit_of(rows: &[Row], column: usize) -> Option<String> {
    let mut units = rows
        .iter()
        .filter_map(|row| Some(measured(row.cell(column))?.1));
    let first = units.next()?;
    units.all(|unit| unit == first).then(|| first.to_owned())
}

fn without_unit<'a>(cell: &'a str, unit: &Option<String>) -> &'a str {
    let digits = unit.as_deref().and_then(|unit| cell.strip_suffix(unit));
    digits.unwrap_or(cell).trim_end()
}

fn is_spreadsheet_error(cell: &str) -> bool {
    [
        "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
    ]
    .contains(&cell)
}

/// How spreadsheets mark digits as text: `="007"` and `'007`.
fn forced_text(cell: &str) -> Option<&str> {
    let quoted = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'));
    quoted.or(cell
        .strip_prefix('\'')
        .filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit())))
}

fn check_shape(header: &[String], rows: &[Row]) -> Result<(), String> {
    let mut names = foldhash::HashSet::default();
    if let Some(name) = header
        .iter()
        .find(|name| !name.is_empty() && !names.insert(*name))
    {
        return Err(format!("two columns are named `{name}`; rename one"));
    }
    match rows.iter().find(|row| row.cells.len() > header.len()) {
        Some(row) => Err(format!(
            "line {} has {} cells, but the header names {}; put a cell that holds the delimiter in quotes",
            row.line,
            row.cells.len(),
            header.len()
        )),
        None => Ok(()),
    }
}
