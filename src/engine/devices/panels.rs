//! What boards keep about one device.

use crate::engine::time::Micros;

/// A device's own board, or the one panel of a single board.
#[derive(Clone, Copy, Default)]
pub struct Panel {
    /// The hash of the frame that the broker retains, or 0.
    pub shown: u64,
    /// The fingerprint of the device's data that it was drawn with, or 0 if it must be drawn.
    pub drawn_with: u64,
    /// The wall time before which `every` allows no new frame.
    pub not_before: Micros,
    /// A new frame waits for that time.
    pub is_held: bool,
}

/// Nothing is allocated until a board reads the device.
#[derive(Default)]
pub struct Panels(Option<Box<Lists>>);

#[derive(Default)]
struct Lists {
    /// By the board's number.
    panels: Vec<Panel>,
    /// By a watch's number among those of all boards: the fingerprint of what it last saw of the device.
    watched: Vec<u64>,
}

fn grown<T: Clone + Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if items.len() <= index {
        items.reserve_exact(index + 1 - items.len());
        items.resize(index + 1, T::default());
    }
    &mut items[index]
}

impl Panels {
    pub fn panel(&mut self, board: usize) -> &mut Panel {
        grown(&mut self.0.get_or_insert_default().panels, board)
    }

    pub fn watched(&mut self, watch: usize) -> &mut u64 {
        grown(&mut self.0.get_or_insert_default().watched, watch)
    }

    /// Each panel, with its board's number.
    pub fn each(&mut self) -> impl Iterator<Item = (usize, &mut Panel)> {
        self.0
            .iter_mut()
            .flat_map(|lists| lists.panels.iter_mut().enumerate())
    }
}
