//! Values that arrive wrapped in text: JSON, Base64 and packed bytes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::lang::fault::finite;
use crate::lang::flespi::cast::without_hex_prefix;
use crate::lang::interpreter::Evaluator;
use crate::lang::tree::{Kind, Node};
use crate::lang::{Diagnostic, Fault, Function, Group, Outcome, Tag, Value};

/// Leaves room for the levels that an event adds around a value.
const MAX_JSON_DEPTH: usize = 64;
const TYPES: &str =
    "unpack() takes u8 or i8, or u16, i16, u32, i32, f32 or f64 with be or le after it";

pub static DECODING: Group = Group {
    category: "decoding, added by telerule",
    functions: &[
        Function::eager("fromjson(text)", from_json).doc(
            "The value that JSON text spells. What is not text is given back.",
            r#"fromjson("12.5")"#,
            "12.5",
        ),
        Function::eager("frombase64(text)", from_base64).doc(
            "The bytes of Base64 text, as hexadecimal text.",
            r#"frombase64("AQfo")"#,
            r#""0107e8""#,
        ),
        Function::eager("unpack(hex, type, [offset])", unpack).doc(
            "The number at a byte offset of hexadecimal text. The types are `u8`, `i8`, and `u16`, `i16`, `u32`, \
             `i32`, `f32` or `f64` with `be` or `le` after them.",
            r#"unpack("0107e8", "i16be", 1)"#,
            "2024",
        ),
    ],
};

fn from_json(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let Some(text) = values[0].as_text() else {
        return Ok(values[0].clone());
    };
    evaluator.spend_steps(text.len() / 8)?;
    let parsed = Value::from_json(text).ok();
    let value = parsed
        .filter(|value| value.depth() <= MAX_JSON_DEPTH)
        .ok_or(Fault::new(
            Tag::Value,
            "fromjson() was given text that is not JSON, or nests too deeply",
        ))?;
    evaluator.spend_bytes(value.weight())?;
    Ok(value)
}

/// Takes the alphabet for URLs too, with or without padding and line breaks.
fn from_base64(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let text = text(&values[0], "Base64 text")?;
    evaluator.spend_bytes(2 * text.len())?;
    let letters = text.trim_end().trim_end_matches('=').bytes();
    let standard = letters.filter_map(|letter| match letter {
        b'-' => Some(b'+'),
        b'_' => Some(b'/'),
        other => (!other.is_ascii_whitespace()).then_some(other),
    });
    match STANDARD_NO_PAD.decode(Vec::from_iter(standard)) {
        Ok(bytes) => Ok(hex::encode(bytes).into()),
        Err(_) => Err(Fault::new(
            Tag::Value,
            "frombase64() was given text that is not Base64",
        )),
    }
}

fn unpack(values: &[Value], _: &mut Evaluator) -> Outcome {
    let digits = text(&values[0], "hexadecimal text")?;
    let digits = without_hex_prefix(digits).unwrap_or(digits).as_bytes();
    let layout = Layout::named(text(&values[1], "a type such as 'i16be'")?)
        .ok_or(Fault::new(Tag::Value, TYPES))?;
    let offset = values.get(2).map_or(Some(0.0), Value::as_number);
    let offset = offset
        .filter(|offset| *offset >= 0.0 && offset.fract() == 0.0)
        .ok_or(Fault::new(Tag::Value, "an offset is a whole number from 0"))?;
    let wanted = digits
        .get((offset as usize).saturating_mul(2)..)
        .and_then(|rest| rest.get(..2 * layout.width))
        .ok_or(Fault::new(Tag::Value, "unpack() reads past the end"))?;

    let mut big_endian = [0; 8];
    let bytes = &mut big_endian[8 - layout.width..];
    hex::decode_to_slice(wanted, bytes).map_err(|_| {
        Fault::new(
            Tag::Value,
            "unpack() was given text that is not hexadecimal",
        )
    })?;
    if layout.is_little_endian {
        bytes.reverse();
    }
    finite((layout.number)(u64::from_be_bytes(big_endian)))
}

/// Of a call of `unpack()` whose type is a constant that it would refuse on every message.
pub fn unknown_type(arguments: &[Node]) -> Option<Diagnostic> {
    let Node {
        span,
        kind: Kind::Constant(name),
        ..
    } = arguments.get(1)?
    else {
        return None;
    };
    let is_known = name.as_text().and_then(Layout::named).is_some();
    (!is_known).then(|| {
        Diagnostic::new(span.clone(), "this is no type, so the call always fails").help(TYPES)
    })
}

struct Layout {
    width: usize,
    is_little_endian: bool,
    number: fn(u64) -> f64,
}

impl Layout {
    fn named(name: &str) -> Option<Layout> {
        let (kind, order) = name.split_at_checked(3).unwrap_or((name, ""));
        let (width, number): (usize, fn(u64) -> f64) = match kind {
            "u8" => (1, |bits| bits as f64),
            "i8" => (1, |bits| f64::from(bits as i8)),
            "u16" => (2, |bits| bits as f64),
            "i16" => (2, |bits| f64::from(bits as i16)),
            "u32" => (4, |bits| bits as f64),
            "i32" => (4, |bits| f64::from(bits as i32)),
            "f32" => (4, |bits| f32::from_bits(bits as u32).into()),
            "f64" => (8, f64::from_bits),
            _ => return None,
        };
        (width == 1 || matches!(order, "be" | "le")).then_some(Layout {
            width,
            is_little_endian: order == "le",
            number,
        })
    }
}

fn text<'a>(value: &'a Value, wanted: &str) -> Result<&'a str, Fault> {
    value
        .as_text()
        .ok_or_else(|| Fault::expected(wanted, value))
}
