//! The heads of CBOR (RFC 8949).

use ciborium_ll::{Decoder, Error, Header, simple, tag};

use super::items::{CUT_SHORT, Cause, Head, Syntax, take};
use crate::lang::text;
use crate::message::time;

const DATE_AS_TEXT: u64 = 0;
const DECIMAL_FRACTION: u64 = 4;

pub struct Cbor;

impl Syntax for Cbor {
    const NAME: &str = "CBOR";

    #[inline(always)]
    fn head<'a>(rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
        match usual_header(rest) {
            Some(header) => untagged(header, rest),
            None => any_head(rest),
        }
    }
}

/// The heads that nearly all telemetry is made of. The crate takes several times as long over each.
#[inline(always)]
fn usual_header(rest: &mut &[u8]) -> Option<Header> {
    let (header, length) = match **rest {
        [small @ 0x00..=0x17, ..] => (Header::Positive(small.into()), 1),
        [0x18, byte, ..] => (Header::Positive(byte.into()), 2),
        [0x19, a, b, ..] => (Header::Positive(u16::from_be_bytes([a, b]).into()), 3),
        [0x1A, a, b, c, d, ..] => (Header::Positive(u32::from_be_bytes([a, b, c, d]).into()), 5),
        [short @ 0x60..=0x77, ..] => (Header::Text(Some(usize::from(short & 0x1F))), 1),
        [flag @ (0xF4 | 0xF5), ..] => (Header::Simple(flag & 0x1F), 1),
        [0xFA, a, b, c, d, ..] => (Header::Float(f32::from_be_bytes([a, b, c, d]).into()), 5),
        [0xFB, ref double @ ..] => (Header::Float(f64::from_be_bytes(*double.first_chunk()?)), 9),
        _ => return None,
    };
    *rest = &rest[length..];
    Some(header)
}

#[inline(never)]
fn any_head<'a>(rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
    match header(rest)? {
        Header::Tag(tag) => tagged(tag, rest),
        other => untagged(other, rest),
    }
}

#[inline(always)]
fn header(rest: &mut &[u8]) -> Result<Header, Cause> {
    Decoder::from(rest).pull().map_err(|error| match error {
        Error::Io(_) => CUT_SHORT,
        Error::Syntax(_) => "it has a head that is reserved",
    })
}

#[inline(always)]
fn untagged<'a>(header: Header, rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
    Ok(match header {
        Header::Positive(number) => Head::Integer(false, number),
        Header::Negative(below) => negative(below),
        Header::Float(number) => Head::Float(number),
        Header::Simple(simple::FALSE) => Head::Bool(false),
        Header::Simple(simple::TRUE) => Head::Bool(true),
        Header::Simple(_) => Head::Null,
        Header::Text(Some(length)) => Head::Text(take(rest, length)?),
        Header::Bytes(Some(length)) => Head::Bytes(take(rest, length)?),
        Header::Text(None) => Head::Pieces { is_text: true },
        Header::Bytes(None) => Head::Pieces { is_text: false },
        Header::Array(length) => Head::List(length),
        Header::Map(length) => Head::Map(length),
        Header::Break => Head::End,
        Header::Tag(_) => return Err("a tag stands where a number should"),
    })
}

/// CBOR counts negative numbers down from -1.
#[inline(always)]
fn negative(below: u64) -> Head<'static> {
    match below.checked_add(1) {
        Some(magnitude) => Head::Integer(true, magnitude),
        None => Head::Float(-(below as f64)),
    }
}

/// Tags for times and numbers give numbers, and any other leaves its content as it is.
#[inline(never)]
fn tagged<'a>(mut innermost: u64, rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
    let content = loop {
        match header(rest)? {
            Header::Tag(tag) => innermost = tag,
            other => break untagged(other, rest)?,
        }
    };
    Ok(match (innermost, content) {
        (DATE_AS_TEXT, Head::Text(date)) => {
            let date = (*String::from_utf8_lossy(date)).into();
            time::seconds(&date, chrono_tz::UTC, 0.0).map_or(content, Head::Float)
        }
        (tag::BIGPOS, Head::Bytes(digits)) => Head::Float(big_number(digits)),
        (tag::BIGNEG, Head::Bytes(digits)) => Head::Float(-1.0 - big_number(digits)),
        (DECIMAL_FRACTION, Head::List(Some(2))) => {
            let mut integer = || match untagged(header(rest)?, rest)? {
                Head::Integer(negative, magnitude) => {
                    Ok(format!("{}{magnitude}", if negative { "-" } else { "" }))
                }
                _ => Err("a decimal fraction is not two integers"),
            };
            let (exponent, mantissa) = (integer()?, integer()?);
            Head::Float(text::decimal(&format!("{mantissa}e{exponent}")).unwrap_or(f64::NAN))
        }
        _ => content,
    })
}

fn big_number(digits: &[u8]) -> f64 {
    digits
        .iter()
        .fold(0.0, |number, digit| number * 256.0 + f64::from(*digit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_heads_are_read_as_the_crate_reads_them() {
        let mut read = 0;
        for (first, length) in
            (0..=u8::MAX).flat_map(|first| (1..=10).map(move |length| (first, length)))
        {
            let bytes = &[first, 0x41, 2, 3, 4, 5, 6, 7, 8, 9][..length];
            let [mut ours, mut theirs] = [bytes; 2];
            if let Some(usual) = usual_header(&mut ours) {
                assert_eq!((Ok(usual), ours), (header(&mut theirs), theirs));
                read += 1;
            } else {
                assert_eq!(ours, bytes);
            }
        }
        assert!(read > 500);
    }
}
