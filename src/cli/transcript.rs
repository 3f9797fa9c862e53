//! The engine's outputs as lines of JSON, as `replay` prints them and `test` reads them.

use std::io::{self, Write};

use crate::engine::forward::{Chain, Verdict, Webhook};
use crate::engine::{Call, Output, RuleSet};
use crate::lang::text::{printable, printable_json};
use crate::message::is_binary;

/// An event as a line of JSON, or a webhook's calls as a line each. Advice goes to standard error.
pub fn write_output(output: &Output, rules: &RuleSet, to: &mut impl Write) -> io::Result<()> {
    match output {
        Output::Publish(event) => {
            to.write_all(b"{\"topic\":")?;
            write_text(&event.topic, to)?;
            to.write_all(b",\"payload\":")?;
            // Only a route publishes JSON that the engine has not written itself, on one line.
            if rules.forwards.routes.is_empty() && event.payload.starts_with(b"{") {
                to.write_all(&printable_json(&event.payload))?;
            } else if is_binary(&event.payload) {
                write!(
                    to,
                    "\"{0}\",\"payload_hex\":\"{0}\"",
                    hex::encode(&event.payload)
                )?;
            } else {
                write_embedded(&event.payload, to)?;
            }
            to.write_all(if event.retain {
                b",\"retain\":true"
            } else {
                b",\"retain\":false"
            })?;
            if !event.user_properties.is_empty() {
                write_properties(&event.user_properties, to)?;
            }
            to.write_all(b"}\n")
        }
        Output::Call(call) => {
            let mut webhooks = rules
                .forwards
                .webhooks
                .iter()
                .filter(|webhook| webhook.name == call.webhook);
            webhooks.try_for_each(|webhook| write_call(call, webhook, to))
        }
        Output::Notice(advice) => {
            super::say(format_args!("warning: {advice}"));
            Ok(())
        }
        Output::Grid { .. } => Ok(()),
    }
}

fn write_text(text: &str, to: &mut impl Write) -> io::Result<()> {
    let is_plain = |byte: &u8| matches!(byte, b' '..=b'~') & !matches!(byte, b'"' | b'\\');
    if text
        .as_bytes()
        .iter()
        .fold(true, |all, byte| all & is_plain(byte))
    {
        [b"\"", text.as_bytes(), b"\""]
            .iter()
            .try_for_each(|part| to.write_all(part))
    } else {
        to.write_all(&printable_json(&serde_json::to_vec(text)?))
    }
}

/// A name that comes twice has its last value.
fn write_properties(properties: &[(String, String)], to: &mut impl Write) -> io::Result<()> {
    to.write_all(b",\"user_properties\":")?;
    if let [(name, value)] = properties {
        to.write_all(b"{")?;
        write_text(name, to)?;
        to.write_all(b":")?;
        write_text(value, to)?;
        return to.write_all(b"}");
    }
    let properties: indexmap::IndexMap<_, _> = properties.iter().cloned().collect();
    Ok(serde_json::to_writer(to, &properties)?)
}

/// Nothing is sent, so each request of a chain counts as answered with 200 and no body.
fn write_call(call: &Call, webhook: &Webhook, to: &mut impl Write) -> io::Result<()> {
    let mut chain = Chain::new(call, Default::default());
    while let Some(request) = chain.request(webhook) {
        let request = match request {
            Ok(request) => request,
            Err(fault) => {
                let cause = printable(&fault.to_string()).into_owned();
                super::say(format_args!(
                    "warning: a call of the webhook `{}` would be a dead letter: {cause}",
                    webhook.name
                ));
                break;
            }
        };
        let [name, method, url] =
            [&webhook.name, &request.method, &request.url].map(|text| serde_json::json!(text));
        write!(
            to,
            "{{\"webhook\":{name},\"method\":{method},\"url\":{url},\"body\":"
        )?;
        write_embedded(&request.body, to)?;
        to.write_all(b"}\n")?;
        if chain.judge(webhook, 200, b"") != Verdict::Proceed {
            break;
        }
    }
    Ok(())
}

/// JSON as it is, but on one line; nothing as null; anything else as a string.
fn write_embedded(payload: &[u8], to: &mut impl Write) -> io::Result<()> {
    let mut write = |json: &[u8]| to.write_all(&printable_json(json));
    match serde_json::from_slice::<&serde_json::value::RawValue>(payload) {
        _ if payload.is_empty() => write(b"null"),
        Ok(_) if memchr::memchr2(b'\n', b'\r', payload).is_none() => write(payload),
        // In valid JSON a line end can only be whitespace.
        Ok(json) => write(json.get().replace(['\n', '\r'], "").as_bytes()),
        Err(_) => write(&serde_json::to_vec(&String::from_utf8_lossy(payload))?),
    }
}
