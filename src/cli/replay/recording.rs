//! Tells what form a recording has, and plays it.

use std::io::{Cursor, Read};

use serde_json::value::RawValue;

use super::{Arguments, Player, gpx, lines, rows};
use crate::cli::Outcome;
use crate::config::{Options, encoding, xml};
use crate::lang::Value;
use crate::message::{time, unicode_encoding};

/// Enough of the start to tell the form by.
const SAMPLE_BYTES: usize = 64 << 10;

/// Lines are streamed. CSV, GPX, UTF-16 and JSON that is spread over lines are read whole.
pub fn play(
    mut input: Box<dyn Read>,
    arguments: &Arguments,
    options: &Options,
    player: &mut Player,
) -> Outcome {
    let mut start = read_start(&mut input)?;
    let is_lines = |text: &[u8]| {
        !xml::is_xml(text) && !is_table(text, arguments) && !may_be_document(text, arguments)
    };
    let is_bytewise =
        unicode_encoding(&start).is_none_or(|encoding| encoding == encoding_rs::UTF_8);
    let first_line = first_lines(&start).next().unwrap_or_default();
    // Old Macs end their lines with a carriage return alone.
    let is_plain =
        is_bytewise && encoding::binary_format(&start).is_none() && !first_line.contains(&b'\r');
    if is_plain && options.encoding.is_none() && is_lines(&start) {
        let bom = if start.starts_with(b"\xEF\xBB\xBF") {
            3
        } else {
            0
        };
        return lines::play(
            &mut Cursor::new(&start[bom..]).chain(input),
            arguments.topic.as_deref(),
            player,
        );
    }
    input.read_to_end(&mut start)?;
    let (text, guess) = encoding::decode(&start, options.encoding)?;
    guess.inspect(|guess| crate::cli::say(format_args!("warning: {guess}")));
    if xml::is_xml(text.as_bytes()) {
        return gpx::play(&text, arguments, player);
    }
    if is_table(text.as_bytes(), arguments) {
        return rows::play(&text, arguments, options, player);
    }
    let values: Result<Vec<&RawValue>, _> = serde_json::Deserializer::from_str(&text)
        .into_iter()
        .collect();
    match values {
        Ok(values) if may_be_document(text.as_bytes(), arguments) => {
            play_document(&values, arguments, player)
        }
        Err(fault) if first_lines(text.as_bytes()).next() == Some(b"[") => {
            Err(format!("this is not JSON: {fault}").into())
        }
        _ => lines::play(&mut text.as_bytes(), arguments.topic.as_deref(), player),
    }
}

/// Up to the end of the first line that is not empty, and whatever else has come by then. A pipe from a live
/// subscription must not be kept waiting for more.
fn read_start(input: &mut impl Read) -> std::io::Result<Vec<u8>> {
    let (mut start, mut chunk) = (Vec::new(), vec![0; SAMPLE_BYTES]);
    while start.len() < 32 * SAMPLE_BYTES && !start.trim_ascii_start().contains(&b'\n') {
        match input.read(&mut chunk)? {
            0 => break,
            count => start.extend_from_slice(&chunk[..count]),
        }
    }
    Ok(start)
}

fn first_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let text = text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text);
    text.split(|byte| *byte == b'\n')
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty())
        .take(10)
}

fn is_table(text: &[u8], arguments: &Arguments) -> bool {
    let extension = arguments
        .file
        .as_ref()
        .and_then(|path| Some(path.extension()?.to_ascii_lowercase()));
    let is_json = |line: &[u8]| line.starts_with(b"{") || line.starts_with(b"[");
    let is_header = |line: &[u8]| {
        line.iter().any(|byte| b",;\t|".contains(byte)) && line.iter().any(u8::is_ascii_alphabetic)
    };
    !arguments.time.is_empty()
        || extension.is_some_and(|extension| extension == "csv" || extension == "tsv")
        || (arguments.topic.is_some()
            && !first_lines(text).any(is_json)
            && first_lines(text).any(is_header))
}

/// Whether the text starts as JSON that a reader of lines would not take.
fn may_be_document(text: &[u8], arguments: &Arguments) -> bool {
    let Some(line) = first_lines(text).next() else {
        return false;
    };
    match line[0] {
        b'{' if line.starts_with(b"{\"result\":[") || line.starts_with(b"{\"result\": [") => true,
        b'[' if arguments.topic.is_none() || line.len() > SAMPLE_BYTES => true,
        b'{' | b'[' => serde_json::from_slice::<&RawValue>(line).is_err_and(|fault| fault.is_eof()),
        _ => false,
    }
}

fn play_document(values: &[&RawValue], arguments: &Arguments, player: &mut Player) -> Outcome {
    /// As flespi's API answers.
    #[derive(serde::Deserialize)]
    struct Answer<'a> {
        #[serde(borrow)]
        result: Vec<&'a RawValue>,
    }
    let topic = arguments.topic.as_deref();
    let mut reader = lines::Reader::new(topic, "item");
    for value in values {
        let answer = |_| serde_json::from_str::<Answer>(value.get()).map(|answer| answer.result);
        let mut items = serde_json::from_str::<Vec<&RawValue>>(value.get())
            .or_else(answer)
            .unwrap_or_else(|_| vec![value]);
        let rules = player.offline.engine.rules();
        // As in a payload that is an array, the oldest comes first.
        if let Some(field) = topic.and_then(|topic| rules.time_field(topic)) {
            let time = |item: &RawValue| {
                time::seconds(
                    Value::from_json(item.get()).ok()?.field(field)?,
                    rules.zone,
                    0.0,
                )
            };
            items.sort_by_cached_key(|item| {
                time(item)
                    .filter(|time| time::is_plausible(*time, 4e9))
                    .map_or(u64::MAX, f64::to_bits)
            });
        }
        items
            .iter()
            .try_for_each(|item| reader.take(item.get().as_bytes(), player))?;
    }
    reader.finish(player)
}
