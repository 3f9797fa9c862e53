//! Finds the ends of JSON tokens, eight bytes at a time.
//!
//! Every function takes the position of a token's start and gives the position after it, or nothing if the token is
//! not plainly valid. The text must end in [`PADDING`] zero bytes, which no token can hold.

/// Enough for the widest load that starts inside the text.
pub const PADDING: usize = 48;

const ONES: u64 = u64::MAX / 255;
const HIGH_BITS: u64 = ONES * 0x80;

#[inline(always)]
fn word(text: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(text.get(at..at.wrapping_add(8))?.try_into().ok()?))
}

/// The index of the first byte whose high bit is set, or 8.
#[inline(always)]
fn first_marked(marks: u64) -> usize {
    (marks & HIGH_BITS).trailing_zeros() as usize / 8
}

/// How many of a word's bytes are digits before one that is not.
#[inline(always)]
fn leading_digits(word: u64) -> usize {
    let values = word ^ (ONES * b'0' as u64);
    first_marked(values.wrapping_add(ONES * (0x80 - 10)) | values)
}

/// The number that a word's first `count` digits spell, for a count from 1 to 8.
#[inline(always)]
fn digits_value(word: u64, count: usize) -> u64 {
    let digits = word.wrapping_shl(64 - 8 * count as u32) & (ONES * 0x0F);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

#[inline(always)]
pub fn whitespace(text: &[u8], mut at: usize) -> usize {
    while matches!(text.get(at), Some(b' ' | b'\n' | b'\r' | b'\t')) {
        at += 1;
    }
    at
}

#[inline(always)]
fn digits(text: &[u8], start: usize) -> Option<usize> {
    let mut at = start;
    loop {
        let count = leading_digits(word(text, at)?);
        at += count;
        if count < 8 {
            return (at > start).then_some(at);
        }
    }
}

/// From the first digit.
#[inline(always)]
pub fn number(text: &[u8], at: usize) -> Option<usize> {
    let mut at = digits(text, at)?;
    if *text.get(at)? == b'.' {
        at = digits(text, at + 1)?;
    }
    if *text.get(at)? | 0x20 == b'e' { exponent(text, at + 1) } else { Some(at) }
}

#[cold]
fn exponent(text: &[u8], at: usize) -> Option<usize> {
    digits(text, at + usize::from(matches!(text.get(at)?, b'+' | b'-')))
}

/// From the first digit, a number that one exact division gives: at most 2^53 with its point taken out, and without an
/// exponent. Nothing for any other, which may still be valid.
#[inline(always)]
pub fn short_number(text: &[u8], start: usize) -> Option<(f64, usize)> {
    const TENS: [u64; 9] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
    let run = |at: usize| {
        let first = word(text, at)?;
        match leading_digits(first) {
            0 => None,
            8 => {
                let second = word(text, at + 8)?;
                match leading_digits(second) {
                    0 => Some((digits_value(first, 8), 8, TENS[8])),
                    8 => None,
                    more => {
                        let scale = *TENS.get(more)?;
                        Some((digits_value(first, 8) * scale + digits_value(second, more), 8 + more, TENS[8] * scale))
                    }
                }
            }
            count => Some((digits_value(first, count), count, *TENS.get(count)?)),
        }
    };
    let (whole, count, _) = run(start)?;
    let (mut number, mut at) = (whole as i64 as f64, start + count);
    if *text.get(at)? == b'.' {
        let (fraction, count, scale) = run(at + 1)?;
        let digits = whole.checked_mul(scale)?.checked_add(fraction).filter(|digits| *digits <= 1 << 53)?;
        (number, at) = (digits as i64 as f64 / scale as i64 as f64, at + 1 + count);
    }
    (*text.get(at)? | 0x20 != b'e').then_some((number, at))
}

/// The position of the first quote, backslash, control character or byte beyond ASCII.
#[inline(always)]
fn plain_run(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        let word = word(text, at)?;
        // Flipping one bit moves the quote next to the control characters, and the space out of their way.
        let low = (word ^ (ONES * 2)).wrapping_sub(ONES * 0x21);
        let count = first_marked(low | (word ^ (ONES * b'\\' as u64)).wrapping_sub(ONES) | word);
        at += count;
        if count < 8 {
            return Some(at);
        }
    }
}

/// From the opening quote. Also says whether the string holds an escape.
#[inline(always)]
pub fn string(text: &[u8], start: usize) -> Option<(usize, bool)> {
    let at = plain_run(text, start + 1)?;
    if *text.get(at)? == b'"' { Some((at + 1, false)) } else { unusual_string(text, at) }
}

#[inline(never)]
fn unusual_string(text: &[u8], start: usize) -> Option<(usize, bool)> {
    let (mut at, mut has_escape) = (start, false);
    loop {
        has_escape |= *text.get(at)? == b'\\';
        at += match text.get(at..)? {
            [b'"', ..] => return std::str::from_utf8(&text[start..at]).ok().map(|_| (at + 1, has_escape)),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => 6,
            [0x80..=0xFF, ..] => 1,
            _ => return None,
        };
        at = plain_run(text, at)?;
    }
}

#[inline(always)]
pub fn literal<const N: usize>(text: &[u8], at: usize, expected: &[u8; N]) -> Option<usize> {
    (text.get(at..at.wrapping_add(N))? == expected).then_some(at + N)
}

/// From before any whitespace: a key and its colon.
#[inline]
pub fn key(text: &[u8], at: usize) -> Option<usize> {
    let at = whitespace(text, at);
    literal(text, at, b"\"")?;
    literal(text, whitespace(text, string(text, at)?.0), b":")
}

/// Any value, with at most `depth` levels of arrays and objects.
#[inline(always)]
pub fn value(text: &[u8], mut at: usize, depth: usize) -> Option<usize> {
    // Tests in a row are predicted better than a jump table's one indirect branch.
    loop {
        let first = *text.get(at)?;
        if first.wrapping_sub(b'-') <= b'9' - b'-' {
            return number(text, at + usize::from(first == b'-'));
        } else if first == b'"' {
            return string(text, at).map(|(end, _)| end);
        } else if first | 0x20 == b'{' {
            return container(text, at, depth);
        } else if first > b' ' {
            let is = |expected| literal(text, at, expected).is_some();
            let is_false = first == b'f';
            let is_valid = (is(b"true") | is(b"null")) | (is(b"fals") & (text.get(at + 4) == Some(&b'e')));
            return is_valid.then_some(at + 4 + usize::from(is_false));
        }
        at = Some(whitespace(text, at)).filter(|after| *after > at)?;
    }
}

#[inline(never)]
fn container(text: &[u8], start: usize, depth: usize) -> Option<usize> {
    let (open, depth) = (*text.get(start)?, depth.checked_sub(1)?);
    // In ASCII each closing bracket is two after its opening one.
    let close = open + 2;
    let mut at = whitespace(text, start + 1);
    if *text.get(at)? == close {
        return Some(at + 1);
    }
    loop {
        at = value(text, if open == b'{' { key(text, at)? } else { at }, depth)?;
        if *text.get(at)? != b',' {
            at = whitespace(text, at);
            match *text.get(at)? {
                b',' => {}
                other => return (other == close).then_some(at + 1),
            }
        }
        at += 1;
    }
}
