//! What CBOR and MessagePack share: a payload is items, each with a head that gives its type and its length.

use ecow::EcoString;

use super::finite;
use crate::lang::{Map, Value, flespi};
use crate::message::Malformed;

pub const CUT_SHORT: &str = "it is cut short, or claims a length beyond its size";

/// Why bytes are not in their format.
pub type Cause = &'static str;

#[derive(Clone, Copy)]
pub enum Head<'a> {
    Null,
    Bool(bool),
    /// Whether it is negative, and its magnitude.
    Integer(bool, u64),
    Float(f64),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    /// Text or bytes whose pieces follow, up to an `End`.
    Pieces {
        is_text: bool,
    },
    /// Without a length, it goes on up to an `End`.
    List(Option<usize>),
    Map(Option<usize>),
    End,
}

pub trait Syntax {
    const NAME: &str;

    /// Reads the next head, and with it the content of text or bytes.
    fn head<'a>(rest: &mut &'a [u8]) -> Result<Head<'a>, Cause>;
}

#[inline(always)]
pub fn take<'a>(rest: &mut &'a [u8], length: usize) -> Result<&'a [u8], Cause> {
    rest.split_off(..length).ok_or(CUT_SHORT)
}

/// Nothing stands for a bare number that is not finite.
pub fn parse<S: Syntax>(mut payload: &[u8], max_depth: usize) -> Result<Option<Value>, Malformed> {
    let malformed = |cause: Cause| Malformed::Format(S::NAME, cause.into());
    match value::<S>(&mut payload, max_depth) {
        Ok(value) if payload.is_empty() => Ok(value),
        Ok(_) => Err(malformed("more bytes follow its first value")),
        Err(Failure::Syntax(cause)) => Err(malformed(cause)),
        Err(Failure::TooDeep) => Err(Malformed::TooDeep(max_depth)),
    }
}

pub enum Failure {
    Syntax(Cause),
    TooDeep,
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Failure {
        Failure::Syntax(cause)
    }
}

fn value<S: Syntax>(rest: &mut &[u8], depth: usize) -> Result<Option<Value>, Failure> {
    let head = S::head(rest)?;
    after_head::<S>(head, rest, depth)
}

/// Memory grows with the items that are there, never with the length that a head claims.
pub fn after_head<S: Syntax>(
    head: Head,
    rest: &mut &[u8],
    depth: usize,
) -> Result<Option<Value>, Failure> {
    let inner = depth.checked_sub(1).ok_or(Failure::TooDeep);
    Ok(Some(match head {
        Head::Null => Value::Null,
        Head::Bool(flag) => Value::Bool(flag),
        Head::Integer(negative, magnitude) => Value::integer(negative, magnitude),
        Head::Float(number) => return Ok(finite(number)),
        Head::Text(bytes) => (*String::from_utf8_lossy(bytes)).into(),
        Head::Bytes(bytes) => hex::encode(bytes).into(),
        Head::Pieces { is_text } => {
            let mut whole = Vec::new();
            while let Some(piece) = next::<S>(&mut None, rest)? {
                let (Head::Text(bytes) | Head::Bytes(bytes)) = piece else {
                    return Err("a piece of a string is no string".into());
                };
                whole.extend(bytes);
            }
            let head = if is_text {
                Head::Text(&whole)
            } else {
                Head::Bytes(&whole)
            };
            return after_head::<S>(head, rest, depth);
        }
        Head::List(mut left) => {
            let (inner, mut items) = (inner?, Vec::new());
            while let Some(head) = next::<S>(&mut left, rest)? {
                items.push(after_head::<S>(head, rest, inner)?.unwrap_or_default());
            }
            items.into()
        }
        Head::Map(mut left) => {
            let (inner, mut members) = (inner?, Map::default());
            while let Some(head) = next::<S>(&mut left, rest)? {
                let key = key::<S>(head, rest)?;
                members.extend(value::<S>(rest, inner)?.map(|value| (key, value)));
            }
            members.into()
        }
        Head::End => return Err("an end stands where a value should".into()),
    }))
}

/// The head of a container's next item, or nothing after its last. `left` counts down its length, if it has one.
fn next<'a, S: Syntax>(
    left: &mut Option<usize>,
    rest: &mut &'a [u8],
) -> Result<Option<Head<'a>>, Cause> {
    match left {
        None => Ok(Some(S::head(rest)?).filter(|head| !matches!(head, Head::End))),
        Some(0) => Ok(None),
        // Each item takes a byte at least.
        Some(count) if *count > rest.len() => Err(CUT_SHORT),
        Some(count) => {
            *count -= 1;
            S::head(rest).map(Some)
        }
    }
}

pub fn key<S: Syntax>(head: Head, rest: &mut &[u8]) -> Result<EcoString, Failure> {
    if matches!(head, Head::List(_) | Head::Map(_)) {
        return Err("a key is an array or a map".into());
    }
    Ok(flespi::cast::text(
        &after_head::<S>(head, rest, 0)?.unwrap_or_default(),
    ))
}
