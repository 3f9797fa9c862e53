//! Finding a daemon's state folder, for the commands that work on one.

use std::error::Error;
use std::path::{Path, PathBuf};

use crate::config::{self, Config, Options};
use crate::daemon::store::FILE_NAME;

/// Where the systemd service keeps its state. It is told so by a variable that a shell does not have.
const OF_THE_SERVICE: &str = "/var/lib/telerule";
const SERVICES_RULES: &str = "/etc/telerule";

#[derive(clap::Args)]
pub struct Folder {
    /// The daemon's configuration, to find its state folder in
    path: Option<PathBuf>,
    /// The daemon's state folder
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
}

impl Folder {
    pub fn find(self, options: &Options) -> Result<PathBuf, Box<dyn Error>> {
        match (self.state, self.path) {
            (Some(folder), _) => Ok(folder),
            (None, Some(path)) if path.join(FILE_NAME).exists() && !has_rules(&path) => Ok(path),
            (None, Some(path)) => of_configuration(None, &path, &config::load(&path, options)?),
            (None, None) => own_or_services(config::default_state_folder(), false),
        }
    }
}

/// `given` is that of `--state`, and `config` has been loaded from `path`.
pub fn of_configuration(
    given: Option<PathBuf>,
    path: &Path,
    config: &Config,
) -> Result<PathBuf, Box<dyn Error>> {
    let default = config::default_state_folder();
    let named = config
        .settings
        .state_folder
        .clone()
        .filter(|folder| Some(folder) != default.as_ref());
    let is_services = path
        .canonicalize()
        .is_ok_and(|path| path.starts_with(SERVICES_RULES));
    given
        .or(named)
        .map_or_else(|| own_or_services(default, is_services), Ok)
}

fn own_or_services(
    own: Option<PathBuf>,
    prefers_services: bool,
) -> Result<PathBuf, Box<dyn Error>> {
    let has_state = |folder: &Path| folder.join(FILE_NAME).exists();
    if has_state(Path::new(OF_THE_SERVICE))
        && (prefers_services || !own.as_deref().is_some_and(has_state))
    {
        return Ok(OF_THE_SERVICE.into());
    }
    own.ok_or_else(|| "name the daemon's state folder with --state".into())
}

fn has_rules(folder: &Path) -> bool {
    let mut entries = folder.read_dir().into_iter().flatten().flatten();
    entries.any(|entry| {
        entry
            .path()
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    })
}
