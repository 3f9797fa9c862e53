//! Recordings with a message on each line: `topic payload`, `mosquitto_sub`'s JSON, or a bare payload.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Player;
use crate::cli::{Outcome, say};
use crate::config::encoding;
use crate::engine::Incoming;
use crate::lang::Value;
use crate::message::time;

/// Small enough to stay in the processor's cache between being read and being decoded.
const CHUNK_BYTES: usize = 128 << 10;
/// MQTT's own limit. A longer line is no message, and must not fill the memory.
const MAX_LINE_BYTES: usize = 256 << 20;
const MAX_COMPLAINTS: u64 = 10;

pub fn play(input: &mut impl Read, topic: Option<&str>, player: &mut Player) -> Outcome {
    let mut reader = Reader::new(topic, "line");
    let (mut buffer, mut filled) = (vec![0; CHUNK_BYTES], 0);
    loop {
        if filled == buffer.len() {
            if filled >= MAX_LINE_BYTES {
                return Err(format!(
                    "line {} is longer than any MQTT message can be",
                    reader.count + 1
                )
                .into());
            }
            buffer.resize(filled * 2, 0);
        }
        let (searched, count) = (filled, input.read(&mut buffer[filled..])?);
        if count == 0 {
            reader.take_any_code_page(&buffer[..filled], player)?;
            return reader.finish(player);
        }
        filled += count;
        let start =
            memchr::memrchr(b'\n', &buffer[searched..filled]).map_or(0, |last| searched + last + 1);
        reader.take_lines(&buffer[..start], player)?;
        // A short read means that the next may wait, as on a pipe from a live subscription.
        if filled < buffer.len() {
            player.output.flush()?;
        }
        buffer.copy_within(start..filled, 0);
        filled -= start;
    }
}

/// A line of `telerule record`, or of `mosquitto_sub -F %j` or `-F %J`.
#[derive(Deserialize)]
struct Record<'a> {
    topic: String,
    #[serde(borrow)]
    payload: Option<&'a RawValue>,
    payload_hex: Option<String>,
    #[serde(default)]
    retain: Value,
    #[serde(default)]
    tst: Value,
    #[serde(default)]
    properties: Value,
}

pub struct Reader<'a> {
    topic: Option<&'a str>,
    /// What `count` counts.
    unit: &'static str,
    count: u64,
    unreadable: u64,
    has_guessed_code_page: bool,
    /// A message whose JSON may go on over the next lines.
    unfinished: Vec<u8>,
}

impl<'a> Reader<'a> {
    pub fn new(topic: Option<&'a str>, unit: &'static str) -> Reader<'a> {
        Reader {
            topic,
            unit,
            count: 0,
            unreadable: 0,
            has_guessed_code_page: false,
            unfinished: Vec::new(),
        }
    }

    /// Each line ends in a line feed.
    fn take_lines(&mut self, lines: &[u8], player: &mut Player) -> Outcome {
        // Testing a whole chunk is far cheaper than testing each of its lines.
        let (text, mut start) = (simdutf8::basic::from_utf8(lines).ok(), 0);
        for end in memchr::memchr_iter(b'\n', lines) {
            match text {
                Some(text) => self.take_text(&text[start..end], player)?,
                None => self.take_any_code_page(&lines[start..end], player)?,
            }
            start = end + 1;
        }
        Ok(())
    }

    /// Most lines are a topic that starts with a letter and a whole JSON object, which can be read in no other way.
    #[inline]
    fn take_text(&mut self, line: &str, player: &mut Player) -> io::Result<()> {
        if let (None, [], bytes @ [b'a'..=b'z' | b'A'..=b'Z', .., b'}']) =
            (self.topic, &self.unfinished[..], line.as_bytes())
            && let Some(gap) = memchr::memchr(b' ', bytes)
            && bytes[gap + 1] == b'{'
        {
            self.count += 1;
            return player.play(&Incoming {
                topic: &line[..gap],
                payload: &bytes[gap + 1..],
                ..Incoming::default()
            });
        }
        self.take(line.as_bytes(), player)
    }

    pub fn take(&mut self, line: &[u8], player: &mut Player) -> io::Result<()> {
        self.count += 1;
        if !self.unfinished.is_empty() {
            // Indented JSON goes on with a space, a key or a bracket, and no topic starts like that.
            if line
                .first()
                .is_none_or(|first| b" \t\r\"}]".contains(first))
                && self.unfinished.len() < MAX_LINE_BYTES
            {
                self.unfinished.extend([b"\n", line].concat());
                let is_closed = line.starts_with(b"}") || line.starts_with(b"]");
                return if is_closed && is_complete(&self.unfinished) {
                    self.end_unfinished(player)
                } else {
                    Ok(())
                };
            }
            self.end_unfinished(player)?;
        }
        match line.trim_ascii() {
            [] => Ok(()),
            line @ [.., b'{' | b'[' | b','] => {
                self.unfinished.extend_from_slice(line);
                Ok(())
            }
            line => self.message(line, player),
        }
    }

    #[inline(never)]
    fn take_any_code_page(&mut self, line: &[u8], player: &mut Player) -> Outcome {
        // A binary payload is in no code page, and its source's `format` may read it.
        let is_binary =
            |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0;
        if std::str::from_utf8(line).is_ok() || line.iter().any(is_binary) {
            return Ok(self.take(line, player)?);
        }
        let guess = encoding::guess(line, self.count + 1)?;
        if !std::mem::replace(&mut self.has_guessed_code_page, true) {
            say(format_args!("warning: {guess}"));
        }
        let (text, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(line);
        Ok(self.take(text.as_bytes(), player)?)
    }

    fn end_unfinished(&mut self, player: &mut Player) -> io::Result<()> {
        let whole = std::mem::take(&mut self.unfinished);
        if whole.is_empty() {
            Ok(())
        } else {
            self.message(whole.trim_ascii_end(), player)
        }
    }

    pub fn finish(mut self, player: &mut Player) -> Outcome {
        self.end_unfinished(player)?;
        if self.unreadable > MAX_COMPLAINTS {
            say(format_args!(
                "warning: {} {}s were skipped in all",
                self.unreadable, self.unit
            ));
        }
        if self.unreadable > 0 && player.played == 0 {
            return Err("there is no message in it that can be read".into());
        }
        Ok(())
    }

    #[inline]
    fn message(&mut self, line: &[u8], player: &mut Player) -> io::Result<()> {
        if let Some(topic) = self.topic {
            return player.play(&Incoming {
                topic,
                payload: line,
                ..Incoming::default()
            });
        }
        if line.starts_with(b"{") {
            return self.record(line, player);
        }
        let (mut line, mut arrived) = (line, None);
        if line.first().is_some_and(u8::is_ascii_digit)
            && let Some((time, rest)) = after_time(line, player)
        {
            (line, arrived) = (rest, Some(time));
        }
        let mut gap = memchr::memchr(b' ', line).unwrap_or(line.len());
        if !matches!(line.get(gap + 1), Some(b'{' | b'[') | None) {
            gap = end_of_spaced_topic(line, player).unwrap_or(gap);
        }
        // What `mosquitto_sub` prints for an empty one.
        let payload = line
            .get(gap + 1..)
            .filter(|payload| *payload != b"(null)")
            .unwrap_or_default();
        match std::str::from_utf8(&line[..gap]) {
            Ok(topic) => player.play(&Incoming {
                topic,
                payload,
                arrived,
                ..Incoming::default()
            }),
            Err(_) => {
                self.skip("its topic is not UTF-8; name the file's code page with --encoding")
            }
        }
    }

    #[inline(never)]
    fn record(&mut self, line: &[u8], player: &mut Player) -> io::Result<()> {
        let record: Record = match serde_json::from_slice(line) {
            Ok(record) => record,
            Err(fault) if fault.is_data() => {
                return self.skip("it has no \"topic\"; if it is a payload, add --topic");
            }
            Err(fault) => return self.skip(&format!("it is not JSON: {fault}")),
        };
        let written = record.payload.map_or("", RawValue::get);
        let text = serde_json::from_str::<String>(written).ok();
        let Ok(bytes) = record.payload_hex.map(hex::decode).transpose() else {
            return self.skip("its \"payload_hex\" is not pairs of hexadecimal digits");
        };
        let arrived = Some(&record.tst).filter(|tst| **tst != Value::Null);
        let zone = player.offline.engine.rules().zone;
        let arrived = match arrived.map(|tst| time::seconds(tst, zone, player.offline.engine.now()))
        {
            Some(None) => return self.skip("its \"tst\" is neither UNIX time nor ISO 8601"),
            arrived => arrived.flatten(),
        };
        player.play(&Incoming {
            topic: &record.topic,
            payload: bytes
                .as_deref()
                .unwrap_or(text.as_deref().unwrap_or(written).as_bytes()),
            retained: crate::lang::flespi::cast::truth(&record.retain),
            arrived,
            user_properties: &user_properties(&record.properties),
        })
    }

    fn skip(&mut self, cause: &str) -> io::Result<()> {
        self.unreadable += 1;
        if self.unreadable <= MAX_COMPLAINTS {
            say(format_args!(
                "warning: {} {} was skipped: {cause}",
                self.unit, self.count
            ));
        }
        Ok(())
    }
}

/// The time that `mosquitto_sub -F '%I %t %p'` or `'%U %t %p'` puts first, and the rest of the line. A topic may be
/// all digits too, but then a payload follows it, not a topic.
#[inline(never)]
fn after_time<'a>(line: &'a [u8], player: &Player) -> Option<(f64, &'a [u8])> {
    let gap = memchr::memchr(b' ', line)?;
    let (word, rest) = (std::str::from_utf8(&line[..gap]).ok()?, &line[gap + 1..]);
    if word.contains('/') || rest.starts_with(b"{") || rest.starts_with(b"[") {
        return None;
    }
    let engine = &player.offline.engine;
    let time = time::seconds(&word.into(), engine.rules().zone, engine.now())?;
    let could_be_topic = !word.contains(['.', ':']) && engine.rules().source_of(word).is_some();
    (time::is_plausible(time, 4e9) && !could_be_topic).then_some((time, rest))
}

fn is_complete(message: &[u8]) -> bool {
    let json = memchr::memchr2(b'{', b'[', message).map_or(message, |start| &message[start..]);
    !serde_json::from_slice::<&RawValue>(json).is_err_and(|fault| fault.is_eof())
}

/// A topic may hold spaces, as Zigbee2MQTT's do. It ends before a JSON object, or else where a source first matches.
#[inline(never)]
fn end_of_spaced_topic(line: &[u8], player: &Player) -> Option<usize> {
    let rules = player.offline.engine.rules();
    let is_known = |end: &usize| {
        std::str::from_utf8(&line[..*end]).is_ok_and(|topic| rules.time_field(topic).is_some())
    };
    let before_object = memchr::memmem::find(line, b" {").filter(|_| line.ends_with(b"}"));
    before_object
        .filter(is_known)
        .or_else(|| memchr::memchr_iter(b' ', line).take(16).find(is_known))
}

/// Mosquitto writes them as one object, or in later versions as an array of objects.
fn user_properties(properties: &Value) -> Vec<(String, String)> {
    let Some(all) = properties.member("user-properties") else {
        return Vec::new();
    };
    let members = all
        .as_list()
        .unwrap_or(std::slice::from_ref(all))
        .iter()
        .filter_map(Value::as_map)
        .flatten();
    let pairs: BTreeMap<_, _> = members
        .filter_map(|(name, value)| Some((name.to_string(), value.as_text()?.to_owned())))
        .collect();
    pairs.into_iter().collect()
}
