//! The heads of MessagePack.

use rmp::Marker;

use super::items::{CUT_SHORT, Cause, Head, Syntax, take};

/// The one type of extension that the specification defines.
const TIMESTAMP: i8 = -1;

pub struct MessagePack;

impl Syntax for MessagePack {
    const NAME: &str = "MessagePack";

    #[inline(always)]
    fn head<'a>(rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
        let signed = |number: i64| Head::Integer(number < 0, number.unsigned_abs());
        Ok(match Marker::from_u8(bytes::<1>(rest)?[0]) {
            Marker::Null => Head::Null,
            Marker::True => Head::Bool(true),
            Marker::False => Head::Bool(false),
            Marker::FixPos(number) => Head::Integer(false, number.into()),
            Marker::FixNeg(number) => signed(number.into()),
            Marker::U8 => Head::Integer(false, unsigned::<1>(rest)?),
            Marker::U16 => Head::Integer(false, unsigned::<2>(rest)?),
            Marker::U32 => Head::Integer(false, unsigned::<4>(rest)?),
            Marker::U64 => Head::Integer(false, unsigned::<8>(rest)?),
            Marker::I8 => signed(i8::from_be_bytes(bytes(rest)?).into()),
            Marker::I16 => signed(i16::from_be_bytes(bytes(rest)?).into()),
            Marker::I32 => signed(i32::from_be_bytes(bytes(rest)?).into()),
            Marker::I64 => signed(i64::from_be_bytes(bytes(rest)?)),
            Marker::F32 => Head::Float(f32::from_be_bytes(bytes(rest)?).into()),
            Marker::F64 => Head::Float(f64::from_be_bytes(bytes(rest)?)),
            Marker::FixStr(length) => Head::Text(take(rest, length.into())?),
            Marker::Str8 => Head::Text(counted::<1>(rest)?),
            Marker::Str16 => Head::Text(counted::<2>(rest)?),
            Marker::Str32 => Head::Text(counted::<4>(rest)?),
            Marker::Bin8 => Head::Bytes(counted::<1>(rest)?),
            Marker::Bin16 => Head::Bytes(counted::<2>(rest)?),
            Marker::Bin32 => Head::Bytes(counted::<4>(rest)?),
            Marker::FixArray(length) => Head::List(Some(length.into())),
            Marker::Array16 => Head::List(Some(unsigned::<2>(rest)? as usize)),
            Marker::Array32 => Head::List(Some(unsigned::<4>(rest)? as usize)),
            Marker::FixMap(length) => Head::Map(Some(length.into())),
            Marker::Map16 => Head::Map(Some(unsigned::<2>(rest)? as usize)),
            Marker::Map32 => Head::Map(Some(unsigned::<4>(rest)? as usize)),
            Marker::FixExt1 => extension(1, rest)?,
            Marker::FixExt2 => extension(2, rest)?,
            Marker::FixExt4 => extension(4, rest)?,
            Marker::FixExt8 => extension(8, rest)?,
            Marker::FixExt16 => extension(16, rest)?,
            Marker::Ext8 => extension(unsigned::<1>(rest)?, rest)?,
            Marker::Ext16 => extension(unsigned::<2>(rest)?, rest)?,
            Marker::Ext32 => extension(unsigned::<4>(rest)?, rest)?,
            Marker::Reserved => return Err("it has a head that is reserved"),
        })
    }
}

#[inline(always)]
fn bytes<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], Cause> {
    let (bytes, after) = rest.split_first_chunk().ok_or(CUT_SHORT)?;
    *rest = after;
    Ok(*bytes)
}

#[inline(always)]
fn unsigned<const N: usize>(rest: &mut &[u8]) -> Result<u64, Cause> {
    let mut wide = [0; 8];
    wide[8 - N..].copy_from_slice(&bytes::<N>(rest)?);
    Ok(u64::from_be_bytes(wide))
}

/// Content whose length stands before it, in `N` bytes.
#[inline(always)]
fn counted<'a, const N: usize>(rest: &mut &'a [u8]) -> Result<&'a [u8], Cause> {
    let length = unsigned::<N>(rest)?;
    take(rest, length as usize)
}

#[inline(never)]
fn extension<'a>(length: u64, rest: &mut &'a [u8]) -> Result<Head<'a>, Cause> {
    let kind = i8::from_be_bytes(bytes(rest)?);
    let content = &mut take(rest, length as usize)?;
    let (nanoseconds, seconds) = match (kind, length) {
        (TIMESTAMP, 4) => (0, unsigned::<4>(content)? as i64),
        (TIMESTAMP, 8) => {
            let packed = unsigned::<8>(content)?;
            (packed >> 34, (packed & ((1 << 34) - 1)) as i64)
        }
        (TIMESTAMP, 12) => (unsigned::<4>(content)?, i64::from_be_bytes(bytes(content)?)),
        _ => return Ok(Head::Bytes(content)),
    };
    Ok(Head::Float(seconds as f64 + nanoseconds as f64 / 1e9))
}
