//! The one queue of all that is due.

use std::collections::BTreeSet;

use super::{Clock, Micros, NEVER};

/// A device's place among its source's. It holds until the device is forgotten or the rules are reloaded.
pub type DeviceIndex = usize;

/// A device's place in the table of devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub source: usize,
    pub device: DeviceIndex,
}

impl Place {
    /// For what is due to the engine as a whole.
    pub const NOWHERE: Place = Place {
        source: usize::MAX,
        device: usize::MAX,
    };
}

/// What can be due. Kinds that are due at one moment run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Due {
    /// In link time: an `update_delay`, a `max_inactive` or a recalculation.
    Calculators,
    /// In link time: a rule's `for`, `clear_for`, `repeat`, `silent` or `every`.
    Rules,
    /// In link time: a device has been silent for a group's `stale` or its source's `forget`.
    Idle,
    /// In wall time: the end of a board's `every`.
    Boards,
    /// In wall time: the end of a shelving, or of the time for which state is set aside.
    Expiry,
}

impl Due {
    const ALL: [Due; 5] = [
        Due::Calculators,
        Due::Rules,
        Due::Idle,
        Due::Boards,
        Due::Expiry,
    ];

    fn is_in_wall_time(self) -> bool {
        matches!(self, Due::Boards | Due::Expiry)
    }
}

/// When one device stands in the schedule, for each kind. It stands there at most once for each.
#[derive(Clone, Debug)]
pub struct Wakes([Micros; Due::ALL.len()]);

impl Default for Wakes {
    fn default() -> Wakes {
        Wakes([NEVER; Due::ALL.len()])
    }
}

impl Wakes {
    /// Call when the schedule has given out this entry.
    pub fn woken(&mut self, due: Due) {
        self.0[due as usize] = NEVER;
    }
}

pub type Entry = (Micros, Due, Place);

/// A device may be woken early and find nothing to do. That is what lets a message postpone a timer, as each one
/// postpones `silent`, without touching the queue.
#[derive(Default)]
pub struct Schedule {
    by_link: BTreeSet<Entry>,
    by_wall: BTreeSet<Entry>,
}

impl Schedule {
    fn queue(&mut self, due: Due) -> &mut BTreeSet<Entry> {
        if due.is_in_wall_time() {
            &mut self.by_wall
        } else {
            &mut self.by_link
        }
    }

    /// Makes sure that a device is woken no later than `time`, which may be [`NEVER`].
    #[inline]
    pub fn wake_by(&mut self, time: Micros, due: Due, place: Place, wakes: &mut Wakes) {
        if time < wakes.0[due as usize] {
            self.move_to(time, due, place, wakes);
        }
    }

    /// Wakes a device at `time` and no earlier.
    pub fn move_to(&mut self, time: Micros, due: Due, place: Place, wakes: &mut Wakes) {
        let old = std::mem::replace(&mut wakes.0[due as usize], time);
        if old != time {
            let queue = self.queue(due);
            queue.remove(&(old, due, place));
            queue.extend((time != NEVER).then_some((time, due, place)));
        }
    }

    /// Takes a device out, for every kind.
    pub fn cancel(&mut self, place: Place, wakes: &mut Wakes) {
        for due in Due::ALL {
            self.move_to(NEVER, due, place, wakes);
        }
    }

    /// The earliest entry that is due by a link time.
    #[inline]
    pub fn pop_by_link(&mut self, link: Micros) -> Option<Entry> {
        pop(&mut self.by_link, link)
    }

    #[inline]
    pub fn pop_by_wall(&mut self, wall: Micros) -> Option<Entry> {
        pop(&mut self.by_wall, wall)
    }

    pub fn counts_link_time(&self) -> bool {
        !self.by_link.is_empty()
    }

    /// The wall time of the earliest entry. While link time counts, that is at most `longest` away.
    pub fn next(&self, clock: &Clock, longest: Micros) -> Option<Micros> {
        let by_link = self.by_link.first().filter(|_| clock.is_up());
        let by_link = by_link.map(|(link, ..)| clock.wall_at((*link).min(clock.link() + longest)));
        let by_wall = self
            .by_wall
            .first()
            .map(|(wall, ..)| clock.wall().max(*wall));
        by_link.into_iter().chain(by_wall).min()
    }
}

#[inline]
fn pop(queue: &mut BTreeSet<Entry>, until: Micros) -> Option<Entry> {
    queue.first().filter(|(time, ..)| *time <= until)?;
    queue.pop_first()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_stands_once_for_each_kind_and_leaves_nothing_behind() {
        let (mut schedule, mut wakes) = (Schedule::default(), Wakes::default());
        let place = Place {
            source: 0,
            device: 7,
        };
        for time in [30, 10, 20] {
            schedule.wake_by(time, Due::Rules, place, &mut wakes);
        }
        assert_eq!(schedule.pop_by_link(9), None);
        assert_eq!(schedule.pop_by_link(99), Some((10, Due::Rules, place)));
        assert_eq!(schedule.pop_by_link(99), None);

        wakes.woken(Due::Rules);
        for due in Due::ALL {
            schedule.wake_by(40, due, place, &mut wakes);
        }
        schedule.cancel(place, &mut wakes);
        assert_eq!(schedule.next(&Clock::new(0.0), 1), None);
    }
}
