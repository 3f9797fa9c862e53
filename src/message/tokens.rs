//! Finds the ends of JSON tokens, eight bytes at a time.
//!
//! Every function takes the position of a token's start and gives the position after it, or nothing if the token is
//! not plainly valid.

/// The longest payload that a [`Text`] holds.
pub const MAX_BYTES: usize = u16::MAX as usize - WINDOW;
/// The widest load.
pub const WINDOW: usize = 32;

const ONES: u64 = u64::MAX / 255;
const HIGH_BITS: u64 = ONES * 0x80;

/// A payload with a zero after it, which no token can hold, so that no function here runs past it.
///
/// Its size is fixed and positions are cut to 16 bits, which lets the compiler drop every bounds check.
pub struct Text([u8; (1 << 16) + WINDOW]);

impl Text {
    pub fn new() -> Box<Text> {
        Box::new(Text([0; _]))
    }

    /// At most [`MAX_BYTES`].
    #[inline]
    pub fn load(&mut self, payload: &[u8]) {
        self.0[..payload.len()].copy_from_slice(payload);
        self.0[payload.len()] = 0;
    }

    #[inline(always)]
    pub fn bytes<const N: usize>(&self, at: usize) -> &[u8; N] {
        self.0[usize::from(at as u16)..]
            .first_chunk()
            .expect("no load is wider than the window")
    }

    #[inline(always)]
    pub fn byte(&self, at: usize) -> u8 {
        self.bytes::<1>(at)[0]
    }

    #[inline(always)]
    pub fn word(&self, at: usize) -> u64 {
        u64::from_le_bytes(*self.bytes(at))
    }

    pub fn slice(&self, start: usize, end: usize) -> Option<&[u8]> {
        self.0.get(start..end)
    }
}

/// The index of the first byte whose high bit is set, or 8.
#[inline(always)]
fn first_marked(marks: u64) -> usize {
    (marks & HIGH_BITS).trailing_zeros() as usize / 8
}

/// Sets the high bit of a word's first byte that is no digit, and of none before it.
#[inline(always)]
fn non_digits(word: u64) -> u64 {
    let values = word ^ (ONES * b'0' as u64);
    (values.wrapping_add(ONES * (0x80 - 10)) | values) & HIGH_BITS
}

/// How many of a word's bytes are digits before one that is not.
#[inline(always)]
fn leading_digits(word: u64) -> usize {
    first_marked(non_digits(word))
}

/// The number that a word's first `count` digits spell, for a count from 1 to 8.
#[inline(always)]
fn digits_value(word: u64, count: usize) -> u64 {
    let digits = word.wrapping_shl(64 - 8 * count as u32) & (ONES * 0x0F);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// How far the first colon is, if it is within the window. Finding it takes no branch.
#[inline(always)]
pub fn colon(text: &Text, at: usize) -> usize {
    let within =
        |offset| first_marked((text.word(at + offset) ^ (ONES * b':' as u64)).wrapping_sub(ONES));
    [24, 16, 8, 0]
        .map(within)
        .into_iter()
        .fold(0, |rest, here| here + (rest & (here / 8).wrapping_neg()))
}

#[inline(always)]
pub fn whitespace(text: &Text, mut at: usize) -> usize {
    while matches!(text.byte(at), b' ' | b'\n' | b'\r' | b'\t') {
        at += 1;
    }
    at
}

#[inline(always)]
fn digits(text: &Text, at: usize) -> Option<usize> {
    match non_digits(text.word(at)) {
        0 => Some(more_digits(text, at + 8)),
        marks if marks & 0x80 != 0 => None,
        marks => Some(at + first_marked(marks)),
    }
}

#[inline(always)]
fn more_digits(text: &Text, mut at: usize) -> usize {
    loop {
        match non_digits(text.word(at)) {
            0 => at += 8,
            marks => return at + first_marked(marks),
        }
    }
}

/// From the first digit.
#[inline(always)]
fn number(text: &Text, at: usize) -> Option<usize> {
    let mut at = digits(text, at)?;
    if text.byte(at) == b'.' {
        at = digits(text, at + 1)?;
    }
    if text.byte(at) | 0x20 == b'e' {
        exponent(text, at + 1)
    } else {
        Some(at)
    }
}

#[cold]
fn exponent(text: &Text, at: usize) -> Option<usize> {
    digits(text, at + usize::from(matches!(text.byte(at), b'+' | b'-')))
}

const TENS: [u64; 16] = {
    let (mut tens, mut power) = ([1; 16], 1);
    while power < 16 {
        tens[power] = tens[power - 1] * 10;
        power += 1;
    }
    tens
};

/// The value and the count of 1 to 15 digits.
#[inline(always)]
fn short_digits(text: &Text, at: usize) -> Option<(u64, usize)> {
    let first = text.word(at);
    match leading_digits(first) {
        0 => None,
        8 => match leading_digits(text.word(at + 8)) {
            0 => Some((digits_value(first, 8), 8)),
            8 => None,
            more => Some((
                digits_value(first, 8) * TENS[more] + digits_value(text.word(at + 8), more),
                8 + more,
            )),
        },
        count => Some((digits_value(first, count), count)),
    }
}

/// From the first digit, a number that one exact division gives: at most 2^53 with its point taken out, and without an
/// exponent. Nothing for any other, which may still be valid.
#[inline(always)]
pub fn short_number(text: &Text, start: usize) -> Option<(f64, usize)> {
    let (whole, count) = short_digits(text, start)?;
    let (mut number, mut at) = (whole as i64 as f64, start + count);
    if text.byte(at) == b'.' {
        let (fraction, places) = short_digits(text, at + 1)?;
        let digits = whole.wrapping_mul(TENS[places]).wrapping_add(fraction);
        if count + places > 19 || digits > 1 << 53 {
            return None;
        }
        (number, at) = (
            digits as i64 as f64 / TENS[places] as i64 as f64,
            at + 1 + places,
        );
    }
    (text.byte(at) | 0x20 != b'e').then_some((number, at))
}

/// The position of the first quote, backslash, control character or byte beyond ASCII.
#[inline(always)]
fn plain_run(text: &Text, mut at: usize) -> usize {
    loop {
        let word = text.word(at);
        // Flipping one bit moves the quote next to the control characters, and the space out of their way.
        let low = (word ^ (ONES * 2)).wrapping_sub(ONES * 0x21);
        match first_marked(low | (word ^ (ONES * b'\\' as u64)).wrapping_sub(ONES) | word) {
            8 => at += 8,
            count => return at + count,
        }
    }
}

/// From the opening quote.
#[inline(always)]
fn string(text: &Text, start: usize) -> Option<usize> {
    let at = plain_run(text, start + 1);
    if text.byte(at) == b'"' {
        Some(at + 1)
    } else {
        unusual_string(text, at)
    }
}

#[inline(never)]
fn unusual_string(text: &Text, start: usize) -> Option<usize> {
    let mut at = start;
    loop {
        at += match text.bytes::<6>(at) {
            [b'"', ..] => {
                return std::str::from_utf8(text.slice(start, at)?)
                    .ok()
                    .map(|_| at + 1);
            }
            [
                b'\\',
                b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't',
                ..,
            ] => 2,
            [b'\\', b'u', code @ ..] if code.iter().all(u8::is_ascii_hexdigit) => 6,
            [0x80..=0xFF, ..] => 1,
            _ => return None,
        };
        at = plain_run(text, at);
    }
}

/// From before any whitespace, one character.
#[inline]
pub fn sign(text: &Text, at: usize, expected: u8) -> Option<usize> {
    let at = whitespace(text, at);
    (text.byte(at) == expected).then_some(at + 1)
}

/// From before any whitespace, a key and its colon.
#[inline]
pub fn key(text: &Text, at: usize) -> Option<usize> {
    sign(text, string(text, sign(text, at, b'"')? - 1)?, b':')
}

/// `true` or `false`. Which it is, is hard to predict, so this does not branch on that.
#[inline(always)]
pub fn boolean(text: &Text, at: usize) -> Option<(bool, usize)> {
    let word = text.word(at);
    let is_true = word as u8 == b't';
    let (expected, length) =
        std::hint::select_unpredictable(is_true, (*b"true\0\0\0\0", 4), (*b"false\0\0\0", 5));
    ((word ^ u64::from_le_bytes(expected)) << (64 - 8 * length) == 0)
        .then_some((is_true, at + length))
}

/// From before any whitespace, a value with at most `depth` levels of arrays and objects.
#[inline(always)]
pub fn value(text: &Text, mut at: usize, depth: usize) -> Option<usize> {
    // Tests in a row are predicted better than a jump table's one indirect branch.
    loop {
        let first = text.byte(at);
        if first.is_ascii_digit() {
            return number(text, at);
        } else if first == b'"' {
            return string(text, at);
        } else if let Some((_, end)) = boolean(text, at) {
            return Some(end);
        } else if first != b' ' {
            return rare_value(text, at, depth);
        }
        at += 1;
    }
}

#[inline(never)]
fn rare_value(text: &Text, at: usize, depth: usize) -> Option<usize> {
    match text.byte(at) {
        open @ (b'[' | b'{') => container(text, at, open, depth.checked_sub(1)?),
        b'-' => number(text, at + 1),
        b'\n' | b'\r' | b'\t' => value(text, whitespace(text, at), depth),
        _ => (text.bytes(at) == b"null").then_some(at + 4),
    }
}

#[inline(always)]
fn container(text: &Text, start: usize, open: u8, depth: usize) -> Option<usize> {
    // In ASCII each closing bracket is two after its opening one.
    let (close, mut at) = (open + 2, start + 1);
    if let Some(end) = sign(text, at, close) {
        return Some(end);
    }
    loop {
        if open == b'{' {
            at = key(text, at)?;
        }
        // In a list of readings a minus is as likely as not, so it costs no branch here.
        let unsigned = at + usize::from(text.byte(at) == b'-');
        at = if text.byte(unsigned).is_ascii_digit() {
            number(text, unsigned)
        } else {
            value(text, at, depth)
        }?;
        if text.byte(at) != b',' {
            at = whitespace(text, at);
            if text.byte(at) != b',' {
                return (text.byte(at) == close).then_some(at + 1);
            }
        }
        at += 1;
    }
}
