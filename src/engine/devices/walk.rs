//! A walk over every device, in short steps so that messages can pass in between.

use super::{Device, Devices};

/// What one step may go through, counted in bytes of ids, with [`COST_OF_A_PLACE`] on top for each.
const COST_OF_A_STEP: usize = 1 << 18;
const COST_OF_A_PLACE: usize = 24;
const PLACES_OF_A_STRETCH: usize = 256;

/// Some devices of one source.
pub type Stretch<'a> = std::iter::Flatten<std::slice::Iter<'a, Option<Device>>>;

/// The source and the place in its table that come next.
#[derive(Default)]
pub struct Walk {
    source: usize,
    place: usize,
}

impl Walk {
    /// Says whether the walk is over. Devices that come or go between steps may be missed.
    pub(in crate::engine) fn step<'a>(
        &mut self,
        devices: &'a Devices,
        is_wanted: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, Stretch<'a>),
    ) -> bool {
        let mut cost = 0;
        while self.source < devices.source_count() {
            let rest = devices.of(self.source).places_from(self.place);
            if rest.is_empty() || !is_wanted(self.source) {
                (self.source, self.place) = (self.source + 1, 0);
                continue;
            }
            if cost >= COST_OF_A_STEP {
                return false;
            }
            let places = &rest[..rest.len().min(PLACES_OF_A_STRETCH)];
            visit(self.source, places.iter().flatten());
            let id_bytes: usize = places.iter().flatten().map(|it| it.id.len()).sum();
            cost += id_bytes + COST_OF_A_PLACE * places.len();
            self.place += places.len();
        }
        true
    }
}
