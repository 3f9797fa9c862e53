//! Answers as CSV, in which no text can act as a spreadsheet's formula.

use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Refusal;
use crate::lang::Value;

/// An answer is built in memory, so it has a limit.
pub const MOST_BYTES: usize = 32 << 20;

/// The parameter `format`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Json,
    Csv,
}

pub struct Csv {
    writer: csv::Writer<Vec<u8>>,
    /// What a browser calls the download, without an extension.
    name: &'static str,
}

impl Csv {
    pub fn new<'a>(name: &'static str, columns: impl IntoIterator<Item = &'a str>) -> Csv {
        let mut csv = Csv {
            writer: csv::WriterBuilder::new()
                .flexible(true)
                .from_writer(Vec::new()),
            name,
        };
        csv.write(columns.into_iter().map(|column| Some(column.into())));
        csv
    }

    /// An absent value, and null, is an empty cell. An array or an object is JSON.
    pub fn row(&mut self, cells: impl IntoIterator<Item = Option<Value>>) -> Result<(), Refusal> {
        self.write(cells);
        if self.writer.get_ref().len() > MOST_BYTES {
            Err(too_much())
        } else {
            Ok(())
        }
    }

    fn write(&mut self, cells: impl IntoIterator<Item = Option<Value>>) {
        let cells = cells
            .into_iter()
            .map(|cell| match cell.unwrap_or_default() {
                Value::Null => String::new(),
                Value::Text(text) => inert(&text),
                other => other.to_json(),
            });
        self.writer
            .write_record(cells)
            .expect("memory takes any row");
    }
}

pub fn too_much() -> Refusal {
    Refusal::bad("that is too much for one file: ask for less, with `from` and `to`")
}

/// A spreadsheet takes what follows an apostrophe as text. It may also start a cell after a semicolon or a tab,
/// where those are its separators.
fn inert(text: &str) -> String {
    let (mut cell, mut is_at_start) = (String::new(), true);
    for character in text.chars() {
        let starts_formula = matches!(character, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠');
        if (is_at_start && starts_formula) || (cell.is_empty() && character.is_control()) {
            cell.push('\'');
        }
        cell.push(character);
        is_at_start = matches!(character, ';' | '\t' | '\r' | '\n')
            || (is_at_start && (character.is_whitespace() || character == '"'));
    }
    cell
}

impl IntoResponse for Csv {
    fn into_response(self) -> Response {
        let headers = [
            (CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
            (
                CONTENT_DISPOSITION,
                format!("attachment; filename=\"{}.csv\"", self.name),
            ),
        ];
        (
            headers,
            self.writer.into_inner().expect("memory takes any row"),
        )
            .into_response()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_never_starts_a_formula_and_numbers_stay_numbers() {
        let mut csv = Csv::new("x", ["=name"]);
        let cells = ["=1+1", " @x", "\t-2", "a;=b", "a-b, \"c\""].map(Value::from);
        csv.row(
            cells
                .into_iter()
                .chain([(-2.5).into(), Value::Null])
                .map(Some),
        )
        .unwrap();
        let written = String::from_utf8(csv.writer.into_inner().unwrap()).unwrap();
        assert_eq!(
            written,
            "'=name\n'=1+1, '@x,'\t'-2,a;'=b,\"a-b, \"\"c\"\"\",-2.5,\n"
        );
    }
}
