//! `telerule alarms`

use std::io::{Write, stdout};

use serde_json::{Value, json};

use super::api_client::{Address, ApiClient};
use super::{Outcome, date, write_table};
use crate::config::Options;
use crate::lang::text::url_encoded;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show the alarms that stand, gravest first
    List {
        /// The daemon's configuration, as --config
        path: Option<std::path::PathBuf>,
        #[command(flatten)]
        address: Address,
        /// Print a JSON object for each
        #[arg(long)]
        json: bool,
    },
    /// Say that an alarm has been seen, which stops its reminders
    Acknowledge(Target),
    /// Suppress a rule for a device for a while
    Shelve {
        #[command(flatten)]
        target: Target,
        /// How long, such as 2h; at most 90d
        #[arg(long = "for", value_name = "DURATION")]
        duration: String,
    },
    /// End a shelving
    Unshelve(Target),
}

#[derive(clap::Args)]
pub struct Target {
    /// RULE/DEVICE, or the rule alone with the device after it
    alarm: String,
    /// The device's id
    device: Option<String>,
    /// Who does it
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    /// Why
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
    #[command(flatten)]
    address: Address,
}

pub fn run(action: Action, options: Options) -> Outcome {
    let (target, method, verb, duration) = match action {
        Action::List {
            path,
            mut address,
            json,
        } => {
            address.config = address.config.or(path);
            return list(&ApiClient::new(address, &options)?, json);
        }
        Action::Acknowledge(target) => (target, "POST", "acknowledge", None),
        Action::Shelve { target, duration } => (target, "POST", "shelve", Some(duration)),
        Action::Unshelve(target) => (target, "DELETE", "shelve", None),
    };
    let named = target
        .device
        .as_deref()
        .map(|device| (target.alarm.as_str(), device))
        .or(target.alarm.split_once('/'));
    let (rule, device) =
        named.ok_or("this names no device: write RULE/DEVICE, such as too_warm/freezer-1")?;
    let mut body = json!({"by": target.by, "note": target.note});
    if let Some(duration) = duration {
        body["for"] = duration.into();
    }
    let path = format!(
        "/devices/{}/rules/{}/{verb}",
        url_encoded(device),
        url_encoded(rule)
    );
    let answer = ApiClient::new(target.address, &options)?.call(method, &path, Some(body))?;
    let outcome = match (verb, answer["shelved_until"].as_f64()) {
        ("acknowledge", _) if answer["alarm"].is_null() => "acknowledged, and has ended".into(),
        ("acknowledge", _) => "acknowledged".into(),
        (_, Some(until)) => format!("shelved until {}", date(until)),
        (_, None) => "not shelved".to_owned(),
    };
    Ok(writeln!(stdout(), "{rule}/{device} is {outcome}")?)
}

fn list(client: &ApiClient, as_json: bool) -> Outcome {
    let answer = client.call("GET", "/alarms", None)?;
    let alarms = answer["alarms"]
        .as_array()
        .map(Vec::as_slice)
        .unwrap_or_default();
    if as_json {
        return Ok(alarms
            .iter()
            .try_for_each(|alarm| writeln!(stdout(), "{alarm}"))?);
    }
    if alarms.is_empty() {
        return Ok(writeln!(stdout(), "no alarm stands")?);
    }
    Ok(write_table(
        ["SEVERITY", "ALARM", "SINCE", "STATE", "SUMMARY"],
        alarms.iter().map(row),
    )?)
}

fn row(alarm: &Value) -> [String; 5] {
    let text = |key: &str| alarm[key].as_str().unwrap_or_default().to_owned();
    let mut state = vec![text("state")];
    state.extend((alarm["acknowledged"] == true).then(|| "acknowledged".into()));
    match alarm["shelved_until"].as_f64() {
        Some(until) => state.push(format!("shelved until {}", date(until))),
        None => state.extend((alarm["suppressed"] == true).then(|| "suppressed".into())),
    }
    [
        text("severity"),
        format!("{}/{}", text("rule"), text("device")),
        date(alarm["since"].as_f64().unwrap_or_default()),
        state.join(", "),
        text("summary"),
    ]
}
