//! Boards: what each one reads (`data`), when it is drawn (`schedule`) and what the broker retains of it (`retained`).

mod data;
mod retained;
mod schedule;

use ecow::EcoString;

pub use data::{Fields, Needs, Watch};
pub(super) use schedule::{Boards, Occasion};

use crate::board::Template;

/// A board, as it was configured.
#[derive(Clone, Debug)]
pub struct Board {
    pub name: EcoString,
    pub template: Template,
    /// The source whose devices get one each.
    pub each: Option<usize>,
    /// The least seconds between two frames.
    pub every: f64,
    /// Whether a physical board shows it too.
    pub has_display: bool,
    pub needs: Needs,
}
