//! The tables, and the chart beside them.

use std::fmt::Write;

#[derive(Default)]
pub struct Report {
    /// Each panel's title, and its bars in nanoseconds, ours first.
    panels: Vec<(&'static str, Vec<(&'static str, f64)>)>,
}

/// To three digits, or as a whole number.
pub fn figure(number: f64) -> String {
    format!(
        "{number:.*}",
        (2.0 - number.abs().max(0.1).log10().floor()).clamp(0.0, 2.0) as usize
    )
}

pub fn duration(nanoseconds: f64) -> String {
    let (scale, unit) = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")]
        .into_iter()
        .find(|(scale, _)| nanoseconds >= *scale)
        .unwrap_or((1.0, "ns"));
    format!("{} {unit}", figure(nanoseconds / scale))
}

pub fn size(bytes: f64) -> String {
    let (scale, unit) = [(1e9, "GB"), (1e6, "MB")]
        .into_iter()
        .find(|(scale, _)| bytes >= *scale)
        .unwrap_or((1.0, "bytes"));
    format!("{} {unit}", figure(bytes / scale))
}

impl Report {
    /// Starts a table.
    pub fn heading(&mut self, title: &str) {
        println!("\n## {title}\n\n| Measure | telerule | Beside | Result |\n|---|--:|---|---|");
    }

    pub fn row(&mut self, measure: &str, [ours, beside, result]: [&str; 3]) {
        println!("| {measure} | {ours} | {beside} | {result} |");
    }

    /// A figure that stands beside no other.
    pub fn alone(&mut self, measure: &str, ours: &str) {
        self.row(measure, [ours, "", ""]);
    }

    /// Compares two times, in nanoseconds, as a speed-up.
    pub fn speed(&mut self, measure: &str, ours: f64, (peer, theirs): (&str, f64)) {
        let beside = format!("{peer}: {}", duration(theirs));
        let result = format!("{}× as fast", figure(theirs / ours));
        self.row(measure, [&duration(ours), &beside, &result]);
    }

    /// Compares two times, in nanoseconds, as a multiple.
    pub fn cost(&mut self, measure: &str, ours: f64, (peer, theirs): (&str, f64)) {
        let beside = format!("{peer}: {}", duration(theirs));
        let result = format!("{}× the cost", figure(ours / theirs));
        self.row(measure, [&duration(ours), &beside, &result]);
    }

    /// Compares two times, in nanoseconds, as a difference.
    pub fn delay(&mut self, measure: &str, ours: f64, (peer, theirs): (&str, f64)) {
        let beside = format!("{peer}: {}", duration(theirs));
        let direction = if ours < theirs { "less" } else { "more" };
        let result = format!("{} {direction}", duration((ours - theirs).abs()));
        self.row(measure, [&duration(ours), &beside, &result]);
    }

    pub fn sizes(&mut self, measure: &str, ours: f64, (peer, theirs): (&str, f64)) {
        let beside = format!("{peer}: {}", size(theirs));
        let result = format!("{}× as much", figure(ours / theirs));
        self.row(measure, [&size(ours), &beside, &result]);
    }

    pub fn panel(&mut self, title: &'static str, bars: &[(&'static str, f64)]) {
        self.panels.push((title, bars.to_vec()));
    }

    /// SVG. Each panel has a linear scale of its own.
    pub fn chart(&self) -> String {
        let (mut body, mut y) = (String::new(), 8);
        for (title, bars) in &self.panels {
            let _ = write!(
                body,
                r#"<text x="16" y="{}" font-weight="600">{title}</text>"#,
                y + 20
            );
            y += 30;
            let longest = bars.iter().map(|(_, time)| *time).fold(0.0, f64::max);
            for (index, (name, time)) in bars.iter().enumerate() {
                let (width, fill) = (
                    (time / longest * 420.0).max(1.5),
                    if index == 0 { "#d9730d" } else { "#9aa4b1" },
                );
                let _ = writeln!(
                    body,
                    r#"<text x="220" y="{0}" text-anchor="end">{name}</text><rect x="230" y="{y}" width="{width:.1}" height="16" fill="{fill}"/><text x="{1:.1}" y="{0}">{2}</text>"#,
                    y + 13,
                    width + 236.0,
                    duration(*time),
                );
                y += 22;
            }
        }
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 740 {}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328"><title>CPU time for one message; shorter is better</title><rect width="100%" height="100%" fill="#fff"/>
{body}</svg>
"##,
            y + 12
        )
    }
}
