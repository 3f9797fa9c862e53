//! `telerule backtest`

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use super::Outcome;
use super::state_folder;
use super::transcript::write_output;
use crate::config::{BacktestSetting, Config, Options};
use crate::daemon::store::Snapshot;
use crate::engine::backtest::{Backtest, stored_devices};
use crate::engine::time_range;
use crate::lang::{Value, nearest};

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged. It may be an edited copy of the daemon's
    path: PathBuf,
    /// Only this rule, instead of all of the source's
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// The source whose history is played, if there are several and no --rule
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Only this device
    #[arg(long, value_name = "ID")]
    device: Option<String>,
    /// The first time to play: UNIX seconds, or a date and time
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// The last time to play
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// The daemon's state folder, in place of the file's
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    let config = super::load(&arguments.path, &options)?;
    let (source, tables) = chosen_rules(&config, &arguments)?;
    let range = time_range(
        [arguments.from.as_deref(), arguments.to.as_deref()],
        config.rules.zone,
    )?;
    let setting = BacktestSetting::of(&config.rules, source)?;
    let rules = setting.compile(&tables).map_err(|faults| {
        super::Drawn(format!("{faults}\nA backtest has only the rules that it tries, and no calculator or other source."))
    })?;

    let folder = state_folder::of_configuration(arguments.state, &arguments.path, &config)?;
    let (mut storage, name) = (Snapshot::open(&folder)?, &config.rules.sources[source].name);
    let mut devices = stored_devices(&config.rules, name, &mut storage)?;
    devices.retain(|(id, _)| {
        arguments
            .device
            .as_ref()
            .is_none_or(|wanted| *id == **wanted)
    });
    if devices.is_empty() {
        let whose = arguments
            .device
            .map_or(String::new(), |id| format!("the device `{id}` of "));
        return Err(format!(
            "{} holds no history of {whose}the source `{name}`",
            folder.display()
        )
        .into());
    }

    let (mut output, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
    let backtest = Backtest::new(rules, &setting.stored_fields, devices, range, super::now());
    let outcome = backtest.run(&mut storage, |outputs| {
        written = outputs
            .drain(..)
            .try_for_each(|event| write_output(&event, &config.rules, &mut output));
        if written.is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    written.and_then(|()| output.flush())?;
    for field in outcome.absent_fields {
        super::say(format_args!(
            "warning: no stored message has `{field}`; the history holds only what the daemon's rules read then"
        ));
    }
    super::say(format_args!("played {} stored messages", outcome.messages));
    Ok(())
}

/// A source, and the tables of those of its rules that are wanted.
fn chosen_rules(config: &Config, arguments: &Arguments) -> Result<(usize, Vec<Value>), String> {
    let rules = &config.rules;
    let unknown = |what: &str, name: &str, known: Vec<&str>| {
        let help = nearest(name, known).map_or("`telerule check` lists them".into(), |near| {
            format!("did you mean `{near}`?")
        });
        format!("there is no {what} `{name}`; {help}")
    };
    let all_rules = rules
        .sources
        .iter()
        .flat_map(|source| &source.rules)
        .map(|rule| rule.name.as_str());
    let source = match (&arguments.rule, &arguments.source) {
        (Some(name), _) => {
            rules
                .find_rule(name)
                .ok_or_else(|| unknown("rule", name, all_rules.collect()))?
                .0
        }
        (None, Some(name)) => rules.find_source(name).ok_or_else(|| {
            unknown(
                "source",
                name,
                rules
                    .sources
                    .iter()
                    .map(|source| source.name.as_str())
                    .collect(),
            )
        })?,
        (None, None) if rules.sources.len() == 1 => 0,
        (None, None) => return Err("name a rule with --rule, or a source with --source".into()),
    };
    let is_wanted = |name: &str| {
        rules.sources[source].find_rule(name).is_some()
            && arguments.rule.as_ref().is_none_or(|only| only == name)
    };
    let tables = config.rule_tables.iter().filter(|table| {
        table
            .member("name")
            .and_then(Value::as_text)
            .is_some_and(is_wanted)
    });
    Ok((source, tables.cloned().collect()))
}
