//! When to commit. Each commit costs the disk a few pages however little it holds, so under load work gathers for as
//! long as nobody waits for it.

use std::time::{Duration, Instant};

use super::store::outbox::Item;
use crate::engine::RuleSet;

/// The least time between commits when a result waits, and when none does.
const URGENT_PACE: Duration = Duration::from_millis(3);
const PACE: Duration = Duration::from_millis(200);
/// Half of the window that we offer the broker.
const MOST_UNACKNOWLEDGED: usize = 500;
/// A broker may have a smaller window, and does not say so. If it stops for this long where it has never gone
/// further, that is taken to be its window, for a while.
const STALL: Duration = Duration::from_millis(25);
const TRUST_IN_WINDOW: Duration = Duration::from_secs(10);

/// Whether someone may be waiting for an item. Boards and the growth of intervals only refresh what is already known.
pub fn is_urgent(item: &Item, rules: &RuleSet) -> bool {
    match item {
        Item::Publish(event) => match rules
            .under_prefix(&event.topic)
            .and_then(|rest| rest.split_once('/'))
        {
            Some(("board" | "state" | "rejected", _)) => false,
            Some(("interval", rest)) => !rest.ends_with("/updated"),
            _ => true,
        },
        Item::Call(..) => true,
        Item::Grid { .. } => false,
    }
}

pub struct Pacing {
    committed_at: Instant,
    arrived_at: Instant,
    is_urgent: bool,
    /// Messages in the next commit that the broker wants acknowledged.
    unacknowledged: usize,
    connection: u64,
    /// The most that there have been on this connection. The broker's window is no smaller.
    most_seen: usize,
    stalled_at: Option<Instant>,
}

impl Pacing {
    pub fn new(now: Instant) -> Pacing {
        Pacing {
            committed_at: now,
            arrived_at: now,
            is_urgent: true,
            unacknowledged: 0,
            connection: 0,
            most_seen: 0,
            stalled_at: None,
        }
    }

    pub fn committed_at(&self) -> Instant {
        self.committed_at
    }

    /// When the last message came.
    pub fn arrived_at(&self) -> Instant {
        self.arrived_at
    }

    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    pub fn note_batch(&mut self, connection: u64, to_acknowledge: usize, now: Instant) {
        if connection != self.connection {
            (self.connection, self.unacknowledged, self.most_seen) = (connection, 0, 0);
        }
        self.arrived_at = now;
        self.unacknowledged += to_acknowledge;
        if self.unacknowledged > self.most_seen {
            (self.most_seen, self.stalled_at) = (self.unacknowledged, None);
        }
    }

    /// When what has gathered is to be committed.
    pub fn due(&self) -> Instant {
        let paced = self.committed_at + if self.is_urgent { URGENT_PACE } else { PACE };
        let knows_window = self
            .stalled_at
            .is_some_and(|at| self.arrived_at < at + TRUST_IN_WINDOW);
        match self.unacknowledged {
            MOST_UNACKNOWLEDGED.. => self.committed_at,
            count if count == 0 || 2 * count < self.most_seen => paced,
            _ if knows_window => self.committed_at,
            _ => paced.min(self.arrived_at + STALL),
        }
    }

    pub fn note_commit(&mut self, now: Instant) {
        if self.unacknowledged >= self.most_seen.max(1) && now >= self.arrived_at + STALL {
            self.stalled_at = Some(now);
        }
        (self.committed_at, self.is_urgent, self.unacknowledged) = (now, false, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Offers a message each millisecond for a minute, and gives the commits and the longest backlog at the broker.
    fn simulate(window: usize) -> (usize, usize) {
        let start = Instant::now();
        let mut pacing = Pacing::new(start);
        let (mut queued, mut sent, mut commits, mut longest) = (0, 0, 0, 0);
        for now in (0..60_000).map(|tick| start + Duration::from_millis(tick)) {
            queued += 1;
            let batch = queued.min(window - sent);
            if batch > 0 {
                pacing.note_batch(1, batch, now);
            }
            (queued, sent) = (queued - batch, sent + batch);
            longest = longest.max(queued);
            if sent > 0 && pacing.due() <= now {
                pacing.note_commit(now);
                (sent, commits) = (0, commits + 1);
            }
        }
        (commits, longest)
    }

    #[test]
    fn a_wide_window_gives_few_commits_and_a_narrow_one_no_backlog() {
        assert_eq!(simulate(1000), (300, 0));
        assert_eq!(simulate(20).1, 25);
    }

    #[test]
    fn after_a_quiet_spell_or_for_a_result_nothing_waits() {
        let start = Instant::now();
        let mut pacing = Pacing::new(start);
        pacing.note_commit(start);
        pacing.note_batch(1, 1, start + PACE);
        assert!(pacing.due() <= start + PACE);
        pacing.note_commit(start + PACE);
        pacing.hurry();
        assert_eq!(pacing.due(), start + PACE + URGENT_PACE);
    }
}
