//! `telerule functions`

use std::io::{self, Write};

use super::Outcome;
use crate::lang::{Dialect, Listing};

#[derive(clap::Args)]
pub struct Arguments {
    /// Only this dialect's [default: all]
    #[arg(long, value_parser = super::dialect())]
    dialect: Option<Dialect>,
    /// Print a JSON array, with an object for each function
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Outcome {
    let dialects = Dialect::ALL
        .iter()
        .copied()
        .filter(|dialect| arguments.dialect.is_none_or(|only| only == *dialect));
    let functions: Vec<Listing> = dialects.flat_map(Dialect::listings).collect();
    let mut output = io::stdout().lock();
    if arguments.json {
        return Ok(writeln!(output, "{}", serde_json::to_string(&functions)?)?);
    }
    for group in functions.chunk_by(|a, b| (a.dialect, a.category) == (b.dialect, b.category)) {
        let width = group
            .iter()
            .map(|function| function.signature.len())
            .max()
            .unwrap_or(0);
        writeln!(output, "{}: {}", group[0].dialect, group[0].category)?;
        for Listing {
            signature, summary, ..
        } in group
        {
            writeln!(output, "  {signature:width$}  {summary}")?;
        }
        writeln!(output)?;
    }
    Ok(())
}
