//! Which of a webhook's calls may go next. Only their ids are kept here, since a queue may be of any length.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use tokio::time::Instant;

/// Calls form lines: one for each device, or one for all. Only the first of a line is ever ready, running or delayed.
#[derive(Default)]
pub struct CallOrder {
    /// The hash of each call's device.
    devices: BTreeMap<i64, u64>,
    is_by_device: bool,
    lines: HashMap<u64, VecDeque<i64>>,
    /// In the order in which they became so, lest failing calls starve the others. It may name calls that are gone.
    ready: VecDeque<i64>,
    running: HashSet<i64>,
    delayed: BTreeSet<(Instant, i64)>,
}

impl CallOrder {
    pub fn len(&self) -> usize {
        self.devices.len()
    }

    pub fn add(&mut self, id: i64, device: u64) {
        self.devices.insert(id, device);
        let line = self.lines.entry(self.line_of(device)).or_default();
        line.push_back(id);
        if line.len() == 1 {
            self.ready.push_back(id);
        }
    }

    fn line_of(&self, device: u64) -> u64 {
        if self.is_by_device { device } else { 0 }
    }

    /// A call to start, if fewer than `concurrency` are running.
    pub fn start(&mut self, concurrency: usize) -> Option<i64> {
        if self.is_by_device != (concurrency > 1) {
            if !self.running.is_empty() {
                return None;
            }
            let regrouped = CallOrder {
                is_by_device: concurrency > 1,
                ..CallOrder::default()
            };
            for (id, device) in std::mem::replace(self, regrouped).devices {
                self.add(id, device);
            }
        }
        while self.running.len() < concurrency {
            let id = self.ready.pop_front()?;
            if self.devices.contains_key(&id) {
                self.running.insert(id);
                return Some(id);
            }
        }
        None
    }

    pub fn delay(&mut self, id: i64, until: Instant) {
        self.running.remove(&id);
        self.delayed.insert((until, id));
    }

    pub fn remove(&mut self, id: i64) {
        self.running.remove(&id);
        let Some(key) = self.devices.remove(&id).map(|device| self.line_of(device)) else {
            return;
        };
        let line = self.lines.entry(key).or_default();
        let was_first = line
            .binary_search(&id)
            .is_ok_and(|place| line.remove(place).is_some() && place == 0);
        match line.front() {
            Some(next) if was_first => self.ready.push_back(*next),
            Some(_) => {}
            None => _ = self.lines.remove(&key),
        }
        // While nothing starts, calls that are given up would pile up here.
        if self.ready.len() > 2 * self.devices.len() {
            self.ready.retain(|id| self.devices.contains_key(id));
        }
    }

    pub fn oldest_not_running(&self) -> Option<i64> {
        self.devices
            .keys()
            .copied()
            .find(|id| !self.running.contains(id))
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.delayed.first().map(|(at, _)| *at)
    }

    pub fn end_delays_until(&mut self, now: Instant) {
        while self.next_retry().is_some_and(|at| at <= now) {
            self.ready
                .extend(self.delayed.pop_first().map(|(_, id)| id));
        }
    }

    pub fn end_all_delays(&mut self) {
        self.ready.extend(
            std::mem::take(&mut self.delayed)
                .into_iter()
                .map(|(_, id)| id),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delayed_call_holds_back_all_others_or_only_its_own_devices() {
        let mut order = CallOrder::default();
        for (id, device) in [(1, 7), (2, 8), (3, 7), (4, 9)] {
            order.add(id, device);
        }
        assert_eq!(
            [order.start(1), order.start(1), order.start(4)],
            [Some(1), None, None]
        );
        order.delay(1, Instant::now());
        assert_eq!(order.start(1), None);
        assert_eq!(
            [0; 4].map(|_| order.start(4)),
            [Some(1), Some(2), Some(4), None]
        );
        assert_eq!(order.oldest_not_running(), Some(3));
        order.remove(1);
        assert_eq!(order.start(4), Some(3));
    }
}
