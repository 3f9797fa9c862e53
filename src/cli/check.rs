//! `telerule check`

use std::io::{self, Write};
use std::path::PathBuf;

use super::Outcome;
use crate::config::{MqttVersion, Options, Subscriptions};
use crate::lang::Placement;

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    // The check that systemd runs before a reload must refuse no more than `run` would.
    let needs_tests = !options.is_logged();
    let config = super::load(
        &arguments.path,
        &Options {
            needs_tests,
            ..options
        },
    )?;
    let mut rows: Vec<(String, String)> = Vec::new();
    for source in &config.rules.sources {
        if source.grouping.is_some() {
            let scope =
                "this instance's devices only; in a cluster, each instance has its own groups";
            rows.push((format!("group {}", source.name), scope.into()));
        }
        for field in &source.fields {
            let placement = source.field_placement(&field.name);
            rows.extend(placement.map(|placement| {
                (
                    format!("field {} {}", source.name, field.name),
                    engine_name(placement),
                )
            }));
        }
        if let (count @ 1.., bytes) = source.window_size() {
            let size = format!(
                "{count} window{}, which can take about {} KiB of memory for each device",
                if count == 1 { "" } else { "s" },
                bytes.div_ceil(1024)
            );
            rows.push((format!("windows {}", source.name), size));
        }
        for (index, rule) in source.rules.iter().enumerate() {
            rows.push((
                format!("rule {}", rule.name),
                source.placement(index).map_or("timer".into(), engine_name),
            ));
        }
    }
    for calculator in config
        .rules
        .sources
        .iter()
        .flat_map(|source| &source.calculators.list)
    {
        let row = |(label, placement)| {
            (
                format!("calculator {} {label}", calculator.key),
                engine_name(placement),
            )
        };
        rows.extend(calculator.placements().map(row));
    }
    let mut output = io::stdout().lock();
    let width = rows
        .iter()
        .map(|(what, _)| what.chars().count())
        .max()
        .unwrap_or(0);
    rows.iter()
        .try_for_each(|(what, engine)| writeln!(output, "{what:width$}  {engine}"))?;
    let warnings = match config.warnings.len() {
        0 => String::new(),
        1 => ", with 1 warning".into(),
        count => format!(", with {count} warnings"),
    };
    writeln!(output, "ok: {} loads{warnings}", arguments.path.display())?;
    let subscriptions = Subscriptions::of(&config.rules);
    let (version, [exact, disjoint]) = (
        config.settings.mqtt.version,
        [true, false].map(|ids| subscriptions.filters(ids)),
    );
    for filter in if version == Some(MqttVersion::V3) {
        disjoint
    } else {
        exact
    } {
        writeln!(output, "subscribes to {filter}")?;
    }
    if version.is_none() && exact != disjoint {
        writeln!(
            output,
            "a broker without MQTT 5 needs some of these widened"
        )?;
    }
    Ok(())
}

fn engine_name(placement: Placement) -> String {
    match placement {
        Placement::Interpreter => "interpreter".into(),
        Placement::MachineCode { islands: 0 } => "machine code".into(),
        Placement::MachineCode { islands: 1 } => "machine code, with 1 interpreted part".into(),
        Placement::MachineCode { islands } => {
            format!("machine code, with {islands} interpreted parts")
        }
    }
}
