//! An edit deletes nothing. State whose name the configuration no longer has is set aside, and returns with the name.
//!
//! All of this works on stored records alone: before the engine reads them, or for `telerule state` without an engine.

mod by_hand;
mod calculators;
mod catalog;
mod following;
mod rules;
mod sources;
mod stored;

pub use catalog::Catalog;
pub use stored::{Edit, Layouts, stored_link};
