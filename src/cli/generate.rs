//! `telerule man`, `telerule completions` and `telerule schema`

use std::io::{self, Write};
use std::path::Path;

use clap_complete::Shell;

use super::{Outcome, command};

pub fn man_pages(folder: &Path) -> Outcome {
    let written = clap_mangen::generate_to(command(), folder);
    Ok(written.map_err(|error| format!("cannot write into {}: {error}", folder.display()))?)
}

pub fn completions(shell: Shell) -> Outcome {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command(), "telerule", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub fn schema() -> Outcome {
    Ok(io::stdout().write_all(crate::config::json_schema().as_bytes())?)
}
