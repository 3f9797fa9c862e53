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
        match header(rest)? {
            Header::Tag(tag) => tagged(tag, rest),
            other => untagged(other, rest),
        }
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
