//! Files to a checked, compiled rule set.

mod alertmanager;
mod backtest;
mod board;
mod calculator;
mod decoding;
mod document;
pub mod encoding;
mod entry;
mod faults;
mod fields;
mod geofence;
mod group;
mod json_schema;
mod keys;
mod load;
mod metadata;
mod pem;
mod proto;
mod reader;
mod references;
mod route;
mod rule;
mod secrets;
mod settings;
mod sheet;
mod source;
mod subscriptions;
mod table;
mod test;
mod tiles;
mod triggers;
mod vestaboard;
mod webhook;
pub mod xml;

pub use alertmanager::AlertmanagerSettings;
pub use backtest::BacktestSetting;
pub use board::OWN_SOURCES as OWN_BOARD_SOURCES;
pub use entry::Entry;
pub use faults::{Faults, File, Problem};
pub use json_schema::json_schema;
pub use load::{Config, load, load_files};
pub use pem::{Identity, crypto, explain_tls};
pub use settings::{
    DEFAULT_HTTP_ADDRESS, HttpSettings, MqttSettings, MqttVersion, Settings, broker_url,
    default_state_folder, listen_address,
};
pub use sheet::{Decimal, Row, Sheet};
pub use subscriptions::{Subscriptions, home_assistant_status};
pub use table::Table;
pub use test::{Pattern, Step, Test};
pub use tiles::Tiles;
pub use vestaboard::{VestaboardApi, VestaboardSettings};

/// What the configuration is loaded for, which decides what an unset `${NAME}` means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It is an error.
    Run,
    /// It is a warning.
    Check,
    /// It is left as written, since a replay or a test connects to nothing.
    Offline,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub purpose: Purpose,
    pub jit: bool,
    /// Whether a fault in a `[[test]]` is an error. Elsewhere it is a warning, so that an old test stops no rule.
    pub needs_tests: bool,
    /// The code page of files that are not Unicode.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The decimal sign of CSV files that do not show which they use.
    pub decimal: Option<Decimal>,
}

impl Options {
    pub fn new(purpose: Purpose) -> Options {
        Options {
            purpose,
            jit: true,
            needs_tests: purpose != Purpose::Run,
            encoding: None,
            decimal: None,
        }
    }

    /// Whether faults go to a log: the daemon's do, and so do those of the check that systemd runs before a reload.
    pub fn is_logged(&self) -> bool {
        self.purpose == Purpose::Run || std::env::var_os("STATE_DIRECTORY").is_some()
    }
}
