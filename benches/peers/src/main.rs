//! Measures telerule beside its peers and prints the table of `docs/performance.md`. Start it through `benches/run`.

mod bare;
mod daemon;
#[path = "../../workload/encoders.rs"]
mod encoders;
mod engines;
mod fleet;
mod formats;
mod in_process;
mod memory;
mod mqtt;
mod node_red;
mod process;
mod replay;
mod report;
mod timing;
#[path = "../../workload/mod.rs"]
mod workload;

use report::Report;

type Section = fn(&mut Report);

const SECTIONS: [(&str, Section); 10] = [
    ("evaluation", in_process::evaluation),
    ("decoding", in_process::decoding),
    ("verdicts", in_process::verdicts),
("formats", formats::verdicts),
    ("replay", replay::beside_node),
    ("pack", replay::fleet_pack),
    ("throughput", daemon::throughput),
    ("latency", daemon::latency),
    ("growth", daemon::growth),
    ("memory", memory::all),
];

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [role, port, no_delay] = &arguments[..]
        && role == "bare"
    {
        return bare::run(port.parse().expect("a port"), no_delay == "true");
    }
    let names = SECTIONS.map(|(name, _)| name);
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
    let mut report = Report::start();
    for (name, measure) in SECTIONS {
        if arguments.is_empty() || arguments.iter().any(|argument| argument == name) {
            measure(&mut report);
        }
    }
    if let Some(path) = std::env::var_os("CHART") {
        std::fs::write(path, report.chart()).expect("the chart's path is writable");
    }
}
