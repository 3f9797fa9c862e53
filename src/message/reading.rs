//! Readings that devices send as text: `21,5`, `20.6 ℃`, `OFF`.

use crate::lang::{Value, text};

const BOOLEANS: [(&str, &str); 6] = [
    ("on", "off"),
    ("true", "false"),
    ("yes", "no"),
    ("open", "closed"),
    ("online", "offline"),
    ("1", "0"),
];

/// What a source's `booleans` makes of a value.
pub fn boolean(value: &Value) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::Number(number @ (0.0 | 1.0)) => Some(*number == 1.0),
        Value::Text(word) => BOOLEANS.iter().find_map(|(yes, no)| {
            let is = |known: &str| known.eq_ignore_ascii_case(word.trim());
            (is(yes) || is(no)).then(|| is(yes))
        }),
        _ => None,
    }
}

/// A number, and the unit after it, which may be empty. A decimal comma is taken unless it could mark thousands.
pub fn number_and_unit(written: &str) -> Option<(Value, &str)> {
    if let Some(number) = text::number(written) {
        return Some((number, ""));
    }
    let (digits, unit) = split_unit(written)?;
    let could_be_thousands = digits.split_once(',').is_some_and(|(whole, rest)| {
        let whole = whole.trim_start_matches(['-', '+', '−']);
        rest.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0')
    });
    let number = text::number(&digits.replace(',', ".").replace('−', "-"))?;
    (!could_be_thousands).then_some((number, unit))
}

/// A latitude or a longitude, as a number or as text. No degree has thousands, so a comma is a decimal one.
pub fn degrees(value: &Value) -> Option<f64> {
    let written = |text: &str| {
        text::short_decimal(
            &text
                .trim()
                .trim_end_matches('°')
                .replace(',', ".")
                .replace('−', "-"),
        )
    };
    value.as_number().or_else(|| written(value.as_text()?))
}

/// Latitude and longitude from text such as `50.1,10.2`, `(50.1 10.2)` or `50,1;10,2`. An altitude may follow.
pub fn coordinates(written: &str) -> Option<[f64; 2]> {
    let written = written.trim().trim_matches(['(', ')', '[', ']']);
    let sign = [";", ", ", " "]
        .into_iter()
        .find(|sign| written.contains(sign))
        .unwrap_or(",");
    let parts = written.split(sign).filter(|part| !part.is_empty());
    match Vec::from_iter(parts.take(4).map(|part| degrees(&part.into())))[..] {
        [latitude, longitude] | [latitude, longitude, Some(_)] => Some([latitude?, longitude?]),
        _ => None,
    }
}

/// The text up to the last digit, and what follows it. A minus there may be the number's sign, as in `3.5-`, so it is no unit.
pub fn split_unit(written: &str) -> Option<(&str, &str)> {
    let end = written.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (digits, unit) = (written[..end].trim(), written[end..].trim());
    (written.len() <= text::MAX_WORD_BYTES && !unit.starts_with(['-', '−']))
        .then_some((digits, unit))
}

/// Text from a format without types, as the number or boolean that JSON would make of it, or else as it is.
pub fn typed(written: &str) -> Value {
    match Value::from_json(written) {
        Ok(value @ (Value::Bool(_) | Value::Number(_))) => value,
        _ => written.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coordinates_in_one_text() {
        for written in [
            "50.1,-10.2",
            "(50.1, -10.2)",
            "50,1;−10,2",
            "50.1° -10.2°",
            "50.1,-10.2,300",
        ] {
            assert_eq!(coordinates(written), Some([50.1, -10.2]), "{written}");
        }
        for written in ["50.1", "50,1,10,2", "50.1 S, 10.2 W", ""] {
            assert_eq!(coordinates(written), None, "{written}");
        }
    }

    #[test]
    fn numbers_with_units_and_commas() {
        for (written, expected) in [
            ("20.6 ℃", Some((20.6, "℃"))),
            ("-91 dBm", Some((-91.0, "dBm"))),
            ("87%", Some((87.0, "%"))),
            ("−21,5", Some((-21.5, ""))),
            ("0,125 m³", Some((0.125, "m³"))),
            ("1234,567", Some((1234.567, ""))),
            ("1,234", None),
            ("1,2,3", None),
            ("5 m3", None),
            ("12:30", None),
            ("3.5-", None),
            ("unavailable", None),
        ] {
            let expected = expected.map(|(number, unit)| (Value::Number(number), unit));
            assert_eq!(number_and_unit(written), expected, "{written}");
        }
    }
}
