//! Files as editors, Windows and spreadsheets save them, as text.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::message::unicode_encoding;

/// The text, with line feeds for line ends, and a warning if its encoding had to be guessed.
pub fn decode(
    bytes: &[u8],
    legacy: Option<&'static Encoding>,
) -> Result<(String, Option<String>), String> {
    if let Some(format) = binary_format(bytes) {
        return Err(format!(
            "this is {format}, not text; save it as CSV or plain text in UTF-8"
        ));
    }
    let (encoding, guess) = match (unicode_encoding(bytes), std::str::from_utf8(bytes), legacy) {
        (Some(encoding), ..) => (encoding, None),
        (None, Ok(_), _) => (UTF_8, None),
        (None, Err(_), Some(encoding)) => (encoding, None),
        (None, Err(error), None) => {
            let line = bytes[..error.valid_up_to()]
                .iter()
                .filter(|byte| **byte == b'\n')
                .count()
                + 1;
            (WINDOWS_1252, Some(guess(bytes, line as u64)?))
        }
    };
    let (text, encoding, is_malformed) = encoding.decode(bytes);
    if is_malformed {
        let line = text
            .split('\u{FFFD}')
            .next()
            .unwrap_or_default()
            .matches('\n')
            .count()
            + 1;
        return Err(format!(
            "line {line} is not valid {}; save the file again as UTF-8",
            encoding.name()
        ));
    }
    // Some tools add a second byte-order mark, and DOS ended its files with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{FEFF}')
        .trim_end_matches(['\0', '\u{1A}']);
    Ok((
        text.replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n"),
        guess,
    ))
}

/// For text that is not UTF-8 at `line`: a warning if it can be read as Windows-1252, else an error.
pub fn guess(bytes: &[u8], line: u64) -> Result<String, String> {
    let fix = "save it as UTF-8, or name its code page with such as --encoding windows-1257";
    if looks_western(bytes) {
        Ok(format!(
            "line {line} is not UTF-8, so it was read as Windows-1252; if that is wrong, {fix}"
        ))
    } else {
        Err(format!(
            "line {line} is not UTF-8, and its code page cannot be told; {fix}"
        ))
    }
}

pub fn binary_format(start: &[u8]) -> Option<&'static str> {
    let formats: [(&[u8], &str); 5] = [
        (b"PK\x03\x04", "a workbook or a zip archive"),
        (b"\xD0\xCF\x11\xE0", "an old Office document"),
        (b"\x1F\x8B", "a gzip archive"),
        (b"\xFF\xFE\0\0", "UTF-32"),
        (b"\0\0\xFE\xFF", "UTF-32"),
    ];
    formats
        .iter()
        .find(|(magic, _)| start.starts_with(magic))
        .map(|(_, format)| *format)
}

/// Western text has an accent here and there. Other alphabets come in runs, and other Latin code pages put their
/// letters where Windows-1252 has rare signs.
fn looks_western(bytes: &[u8]) -> bool {
    let is_usual = |byte: &u8| {
        byte.is_ascii()
            || matches!(
                byte,
                0x80 | 0x85 | 0x91
                    ..=0x97 | 0xA0 | 0xA3 | 0xA7 | 0xA9 | 0xAB | 0xB0 | 0xB2 | 0xB5 | 0xBB
            )
            || (*byte >= 0xC0 && !matches!(byte, 0xD0 | 0xDD | 0xDE | 0xF0 | 0xFD | 0xFE))
    };
    bytes.iter().all(is_usual)
        && !bytes
            .windows(3)
            .any(|run| run.iter().all(|byte| *byte >= 0xC0))
}
