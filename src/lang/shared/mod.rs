//! Functions that are declared once and are there in every dialect.
//!
//! Declare one in lower case, with an example that all three grammars parse and its result as JSON. The board dialect
//! gets a copy in capitals. A dialect's own function of the same name wins, for the arguments that it takes.

mod decoding;
mod device;
mod math;
mod streams;

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::{Dialect, Function, Group, Value, board};

pub(super) use decoding::unknown_type;
pub(super) use device::{is_latest, refuse_null};

static GROUPS: &[&Group] = &[
    &math::MATH,
    &decoding::DECODING,
    &device::DEVICE,
    &streams::WINDOWS,
    &streams::AGGREGATES,
];

/// The shared functions that a dialect lacks, in its spelling.
pub fn groups(dialect: Dialect) -> &'static [Group] {
    static BY_DIALECT: LazyLock<Vec<Vec<Group>>> = LazyLock::new(|| {
        let of = |dialect: &Dialect| {
            GROUPS
                .iter()
                .map(|all| for_dialect(all, *dialect))
                .collect()
        };
        Dialect::ALL.iter().map(of).collect()
    });
    &BY_DIALECT[dialect as usize]
}

fn for_dialect(group: &Group, dialect: Dialect) -> Group {
    let is_hidden = |shared: &Function| {
        let mut own = dialect.grammar().groups.iter().flat_map(|it| it.functions);
        own.any(|own| own.name() == shared.name() && own.accepts(shared.arity().0))
    };
    let spelt = group.functions.iter().map(|function| match dialect {
        Dialect::Board => in_board_spelling(function),
        _ => *function,
    });
    Group {
        category: group.category,
        functions: Vec::from_iter(spelt.filter(|function| !is_hidden(function))).leak(),
    }
}

fn in_board_spelling(function: &Function) -> Function {
    static CALL: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\w+\(").expect("a valid pattern"));
    let in_capitals = |text| {
        let capitals = CALL.replace_all(text, |call: &Captures| call[0].to_uppercase());
        &*capitals.into_owned().leak()
    };
    let (example, result) = function.example;
    let result = Value::from_json(result).expect("an example's result is JSON");
    Function {
        signature: in_capitals(function.signature),
        example: (
            in_capitals(example),
            board::shown(&Ok(result)).spelled().leak(),
        ),
        ..*function
    }
}

#[cfg(test)]
mod tests {
    use crate::lang::Dialect;
    use crate::lang::testing::evaluate;

    fn json(dialect: Dialect, text: &str) -> Option<String> {
        let message = r#"{"none":null,"text":"3","json":"{\"t\":12.5}"}"#;
        Some(evaluate(dialect, text, message).ok()?.to_json())
    }

    #[test]
    fn results_and_errors() {
        for (text, expected) in [
            ("default(rpm, 7)", Some("7")),
            ("default(none, 7)", Some("7")),
            ("default(0, error())", Some("0")),
            ("default(rpm, gear)", None),
            ("ln(0)", None),
            ("pow(-8, 0.5)", None),
            ("pow(previous('x'), 2)", None),
            ("round(1250, -2)", Some("1300")),
            ("round(-0.125, 2)", Some("-0.13")),
            ("round(0.1, 400)", Some("0.1")),
            ("round(5, -400)", Some("0")),
            ("fromjson(json)['t']", Some("12.5")),
            ("fromjson('{')", None),
            ("unpack('ff', 'i8')", Some("-1")),
            ("unpack('00FEFF', 'i16le', 1)", Some("-2")),
            ("unpack('ffffffff', 'u32be')", Some("4294967295")),
            ("unpack('0000c03f', 'f32le')", Some("1.5")),
            ("unpack('3ff8000000000000', 'f64be')", Some("1.5")),
            ("unpack('7fc00000', 'f32be')", None),
            ("unpack('0102', 'u16be', 1)", None),
            ("unpack('0102', 'u8', -1)", None),
            ("unpack('0102', 'u8', 1e300)", None),
            ("unpack('0102', 'u16')", None),
            ("unpack('zz', 'u8')", None),
            ("frombase64('-_8')", Some("\"fbff\"")),
            ("frombase64('!')", None),
        ] {
            assert_eq!(json(Dialect::Flespi, text).as_deref(), expected, "{text}");
        }
    }

    #[test]
    fn arguments_are_cast_as_the_dialect_casts_them() {
        assert_eq!(json(Dialect::Flespi, "pow(text, 2)"), None);
        assert_eq!(json(Dialect::Flespi, "pow(true, 2)").unwrap(), "1");
        assert_eq!(json(Dialect::Blaze, "pow(text, 2)").unwrap(), "9");
        assert_eq!(json(Dialect::Blaze, "pow(yes, 2)"), None);
        assert_eq!(json(Dialect::Board, r#"pow("3", 2)"#).unwrap(), "9");
    }

    #[test]
    fn a_dialects_own_function_wins() {
        assert_eq!(json(Dialect::Blaze, "sin(30)").unwrap(), "0.5");
        assert_eq!(json(Dialect::Board, "ROUND(1250, -2)").unwrap(), "1200");
    }
}
