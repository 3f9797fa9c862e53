//! `replay --summary`

use std::io::{self, Write};

use crate::engine::{CalculatorStats, Engine, Reason};
use crate::lang::text::printable;

pub fn write(engine: &Engine, to: &mut impl Write) -> io::Result<()> {
    for (index, source) in engine.stats().sources.iter().enumerate() {
        write!(
            to,
            "source {}: messages {}, devices {}",
            source.name, source.messages, source.devices
        )?;
        let rejected = Reason::ALL
            .iter()
            .zip(source.rejected)
            .map(|(reason, count)| (format!("rejected ({})", reason.label()), count));
        let others = [
            ("late".to_owned(), source.late),
            ("exact repeats".to_owned(), source.repeats),
        ];
        others
            .into_iter()
            .chain(rejected)
            .filter(|(_, count)| *count > 0)
            .try_for_each(|(what, count)| write!(to, ", {what} {count}"))?;
        let width = source
            .rules
            .iter()
            .map(|rule| rule.name.chars().count())
            .fold("rule".len(), usize::max);
        writeln!(
            to,
            "\n  {:width$} {:>9} {:>9} {:>9} {:>9}",
            "rule", "matched", "flipped", "failed", "firing"
        )?;
        for (rule, stats) in source.rules.iter().enumerate() {
            let [matched, flipped, failed, firing] =
                [stats.matches, stats.flips, stats.errors, stats.firing];
            writeln!(
                to,
                "  {:width$} {matched:>9} {flipped:>9} {failed:>9} {firing:>9}",
                stats.name.as_str()
            )?;
            for (cause, count) in engine.failures((index, rule)) {
                writeln!(to, "      failed {count} × as {}", printable(&cause))?;
            }
        }
        for CalculatorStats {
            key,
            created,
            updated,
            deleted,
            recalculations,
            too_old,
            ..
        } in &source.calculators
        {
            writeln!(
                to,
                "  calculator {key}: created {created}, updated {updated}, deleted {deleted}, \
                 recalculations {recalculations}, too old {too_old}"
            )?;
        }
    }
    Ok(())
}
