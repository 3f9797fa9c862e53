//! `telerule state backup` and `verify`

use std::io::{Write, stdout};
use std::path::Path;

use crate::cli::Outcome;
use crate::daemon::store;
use crate::lang::text::printable;

pub fn back_up(folder: &Path, target: &Path) -> Outcome {
    let megabytes = store::back_up(folder, target)? as f64 / 1e6;
    let (folder, target) = (folder.display(), target.display());
    Ok(writeln!(
        stdout(),
        "copied {folder} to {target} ({megabytes:.1} MB); to restore it, run with --state {target}"
    )?)
}

pub fn verify(folder: &Path) -> Outcome {
    let findings = store::verify(folder)?;
    if findings.faults.is_empty() {
        return Ok(writeln!(
            stdout(),
            "ok: {} is sound, in all its {} rows",
            folder.display(),
            findings.rows
        )?);
    }
    let faults: String = findings
        .faults
        .iter()
        .map(|fault| format!("\n  {}", printable(fault)))
        .collect();
    Err(format!(
        "{} is damaged; restore it from a backup:{faults}",
        folder.display()
    )
    .into())
}
