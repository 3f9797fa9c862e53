//! `telerule init`

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use super::Outcome;
use crate::{config, packs};

const SCHEMA_FILE: &str = "telerule.schema.json";

#[derive(clap::Args)]
pub struct Arguments {
    /// The pack to write
    #[arg(value_parser = PossibleValuesParser::new(packs::ALL.map(|pack| pack.name)))]
    pack: String,
    /// Where to write it; a new folder of the pack's name if left out
    dir: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let folder = arguments
        .dir
        .unwrap_or_else(|| arguments.pack.clone().into());
    let packs = packs::ALL.iter().filter(|pack| pack.name == arguments.pack);
    // Editors take a file's schema from this first line.
    let with_schema = |text| format!("#:schema ./{SCHEMA_FILE}\n\n{text}");
    let files: Vec<(PathBuf, String)> = packs
        .flat_map(|pack| pack.files)
        .map(|(name, text)| (folder.join(name), with_schema(text)))
        .chain([(folder.join(SCHEMA_FILE), config::json_schema())])
        .collect();
    if let Some((path, _)) = files
        .iter()
        .find(|(path, _)| path.symlink_metadata().is_ok())
    {
        return Err(format!(
            "{} exists already, so nothing was written; name another folder",
            path.display()
        )
        .into());
    }
    fs::create_dir_all(&folder)
        .map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
    let mut output = io::stdout().lock();
    for (path, text) in &files {
        fs::write(path, text)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        writeln!(output, "wrote {}", path.display())?;
    }
    Ok(writeln!(
        output,
        "\nNext: telerule test {0}, then telerule run {0}",
        folder.display()
    )?)
}
