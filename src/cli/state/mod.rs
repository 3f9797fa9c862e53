//! `telerule state`

mod files;
mod names;

use std::path::PathBuf;

use super::Outcome;
use super::state_folder::Folder;
use crate::config::Options;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show what a state folder holds, and what is set aside
    List(Folder),
    /// Delete the state of a source, a rule or a calculator that is set aside
    Drop {
        /// Its name; or source/NAME, rule/NAME or calculator/NAME
        name: String,
        #[command(flatten)]
        folder: Folder,
    },
    /// Hand the state of a source, a rule or a calculator to a new name
    Rename {
        /// Its name; or source/NAME, rule/NAME or calculator/NAME
        old: String,
        /// The name that the configuration has for it from now on
        new: String,
        #[command(flatten)]
        folder: Folder,
        /// Delete any state that the new name has of its own
        #[arg(long)]
        replace: bool,
    },
    /// Copy the state to a new folder, also while the daemon runs
    Backup {
        /// The new folder. To restore the copy, run on it
        dir: PathBuf,
        #[command(flatten)]
        folder: Folder,
    },
    /// Read every record, and name those that are damaged
    Verify(Folder),
}

pub fn run(action: Action, options: Options) -> Outcome {
    match action {
        Action::List(folder) => names::list(&folder.find(&options)?),
        Action::Backup { dir, folder } => files::back_up(&folder.find(&options)?, &dir),
        Action::Verify(folder) => files::verify(&folder.find(&options)?),
        Action::Drop { name, folder } => names::drop(&folder.find(&options)?, &name),
        Action::Rename {
            old,
            new,
            folder,
            replace,
        } => names::rename(&folder.find(&options)?, [&old, &new], replace),
    }
}
