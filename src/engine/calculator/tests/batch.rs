//! The simplest way to find intervals: with all messages at hand and sorted, one step after another.

#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub time: i64,
    pub x: Option<i64>,
    pub y: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    Positive,
    Change,
    Rising,
    Hourly,
    Gaps,
    /// Within the first calculator's intervals.
    Within,
}

#[derive(Clone, Debug)]
pub struct Selector {
    pub test: Test,
    /// Messages with this `y` are invisible.
    pub hides: Option<i64>,
    pub invert: bool,
    pub merge_unknown: bool,
    pub before: bool,
    pub after: bool,
    pub longest_gap: i64,
    pub min_active: i64,
    pub max_inactive: i64,
    pub max_active: i64,
    pub min_duration: i64,
}

pub const THRESHOLD: i64 = 25;

/// `begin` and `end`.
pub type Span = (i64, i64);

pub fn spans(selectors: &[Selector], messages: &[Message], others: &[Span]) -> Vec<Span> {
    let Some((selector, rest)) = selectors.split_first() else {
        return vec![(messages[0].time, messages[messages.len() - 1].time)];
    };
    let found = if selector.test == Test::Gaps {
        gaps(messages)
    } else {
        select(selector, messages, others)
    };
    found
        .into_iter()
        .flat_map(|span| spans(rest, &during(span, messages), others))
        .collect()
}

pub fn during((begin, end): Span, messages: &[Message]) -> Vec<Message> {
    messages
        .iter()
        .filter(|message| (begin..=end).contains(&message.time))
        .copied()
        .collect()
}

fn gaps(messages: &[Message]) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for pair in messages
        .windows(2)
        .filter(|pair| pair[1].time - pair[0].time > THRESHOLD)
    {
        match spans.last_mut() {
            Some((_, end)) if *end == pair[0].time => *end = pair[1].time,
            _ => spans.push((pair[0].time, pair[1].time)),
        }
    }
    spans
}

/// Nothing for UNKNOWN; else a label for ON, and none for OFF.
fn state(selector: &Selector, seen: &[Message], others: &[Span]) -> Option<Option<i64>> {
    let (message, earlier) = seen.split_last()?;
    let label = match selector.test {
        Test::Positive => (message.x? > 0).then_some(0),
        Test::Change => Some(message.x?),
        Test::Rising => {
            (message.x? >= earlier.iter().rev().find_map(|message| message.x)?).then_some(0)
        }
        Test::Within => others
            .iter()
            .rfind(|span| (span.0..=span.1).contains(&message.time))
            .map(|span| span.0),
        _ => Some(message.time / 3600),
    };
    Some(if selector.invert {
        label.xor(Some(0))
    } else {
        label
    })
}

fn select(selector: &Selector, messages: &[Message], others: &[Span]) -> Vec<Span> {
    let seen: Vec<Message> = messages
        .iter()
        .filter(|message| Some(message.y) != selector.hides)
        .copied()
        .collect();
    let time = |index: usize| seen[index].time;
    let is_near = |index: usize| {
        selector.longest_gap == 0 || time(index) - time(index - 1) <= selector.longest_gap
    };
    let mut runs: Vec<(usize, usize, i64)> = Vec::new();
    for index in 0..seen.len() {
        let open = runs
            .last_mut()
            .filter(|run| run.1 + 1 == index && is_near(index));
        match (state(selector, &seen[..=index], others), open) {
            (None, Some(run)) if selector.merge_unknown => run.1 = index,
            (Some(Some(label)), Some(run)) if run.2 == label => run.1 = index,
            (Some(Some(label)), _) => runs.push((index, index, label)),
            _ => {}
        }
    }
    runs.retain(|run| time(run.1) - time(run.0) >= selector.min_active);
    runs.dedup_by(|next, run| {
        let is_alike = run.2 == next.2 || selector.test == Test::Within;
        let joins = is_alike
            && time(next.0) - time(run.1) <= selector.max_inactive
            && (run.1 + 1..=next.0).all(is_near);
        run.1 = if joins { next.1 } else { run.1 };
        joins
    });
    let mut spans = Vec::new();
    for (mut first, last, _) in runs {
        while first <= last {
            let fits = |index: &usize| {
                selector.max_active == 0 || time(*index) - time(first) <= selector.max_active
            };
            let end = (first..=last).rfind(fits).unwrap();
            let before = usize::from(selector.before && first > 0 && is_near(first));
            let after = usize::from(selector.after && end + 1 < seen.len() && is_near(end + 1));
            spans.push((time(first - before), time(end + after)));
            first = end + 1;
        }
    }
    spans.retain(|(begin, end)| end - begin >= selector.min_duration);
    spans
}
