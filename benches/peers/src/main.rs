//! Measures telerule beside its peers and prints the tables of `docs/performance.md`. Start it through `benches/run`.

mod alarms;
mod bare;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../../tests/it/support/browser.rs"]
mod browser;
mod console;
mod daemon;
#[path = "../../workload/encoders.rs"]
mod encoders;
mod engines;
mod fleet;
mod formats;
mod groups;
mod history;
mod in_process;
mod memory;
mod mqtt;
mod node_red;
mod pack;
mod process;
mod replay;
mod report;
mod rig;
mod streams;
mod timing;
mod vans;
mod windows;
#[path = "../../workload/mod.rs"]
mod workload;

use report::Report;

type Section = fn(&mut Report);

/// Each table's title, and its sections.
const TABLES: [(&str, &[(&str, Section)]); 7] = [
    (
        "Rules",
        &[
            ("evaluation", in_process::evaluation),
            ("decoding", in_process::decoding),
            ("verdicts", in_process::verdicts),
            ("formats", formats::verdicts),
            ("replay", replay::beside_node),
        ],
    ),
    (
        "Streams",
        &[
            ("streams", streams::beside_node),
            ("windows", windows::cpu_by_length),
            ("windows-disk", windows::disk_by_length),
            ("groups", groups::by_size),
        ],
    ),
    (
        "The daemon",
        &[
            ("throughput", daemon::throughput),
            ("steady", daemon::steady),
            ("latency", daemon::latency),
            ("growth", daemon::growth),
        ],
    ),
    (
        "Calculators",
        &[
            ("pack", pack::replayed),
            ("pack-daemon", pack::in_the_daemon),
            ("pack-disk", pack::on_disk),
            ("long-trip", pack::long_trip),
        ],
    ),
    (
        "History and alarms",
        &[
            ("history", history::size_on_disk),
            ("chart", history::chart),
            ("backtest", history::backtest),
            ("start", history::start),
            ("alarms", alarms::list),
        ],
    ),
    (
        "The console",
        &[
            ("pages", console::pages),
            ("watching", console::watching),
            ("map", console::map),
            ("demo", console::demo),
        ],
    ),
    ("Memory", &[("memory", memory::all)]),
];

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [role, port, no_delay] = &arguments[..]
        && role == "bare"
    {
        return bare::run(port.parse().expect("a port"), no_delay == "true");
    }
    let names = Vec::from_iter(
        TABLES
            .iter()
            .flat_map(|(_, sections)| *sections)
            .map(|(name, _)| *name),
    );
    if let Some(unknown) = arguments
        .iter()
        .find(|argument| !names.contains(&argument.as_str()))
    {
        eprintln!(
            "there is no section `{unknown}`; name none, or some of: {}",
            names.join(", ")
        );
        std::process::exit(2);
    }
    let is_wanted = |name: &str| arguments.is_empty() || arguments.iter().any(|it| it == name);
    let mut report = Report::default();
    for (title, sections) in TABLES {
        let wanted = Vec::from_iter(sections.iter().filter(|(name, _)| is_wanted(name)));
        if !wanted.is_empty() {
            report.heading(title);
        }
        wanted.iter().for_each(|(_, measure)| measure(&mut report));
    }
    if let Some(path) = std::env::var_os("CHART") {
        std::fs::write(path, report.chart()).expect("the chart's path is writable");
    }
}
