//! `--batch`: one line of JSON out for each line in.

use std::io::{self, BufRead, Write};

use serde::de::DeserializeOwned;

use crate::lang::Value;
use crate::lang::text::printable_json;

/// A line that is not a question gets an `error` for its answer, so that the answers stay in step.
pub fn answer_each<Question: DeserializeOwned>(
    mut answer: impl FnMut(Question) -> Value,
) -> io::Result<()> {
    let mut output = io::stdout().lock();
    for line in io::stdin().lock().split(b'\n') {
        let line = line?;
        let line = line
            .strip_prefix(b"\xEF\xBB\xBF")
            .unwrap_or(&line)
            .trim_ascii();
        if !line.is_empty() {
            let answer = serde_json::from_slice(line).map_or_else(
                |fault| refusal(format!("unreadable line: {fault}")),
                &mut answer,
            );
            output.write_all(&printable_json((answer.to_json() + "\n").as_bytes()))?;
        }
    }
    Ok(())
}

pub fn refusal(cause: String) -> Value {
    Value::from_iter([("error", cause.into()), ("stage", "compile".into())])
}
