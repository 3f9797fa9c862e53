//! Three dialects over one value type, one resolved tree, one interpreter and one kind of diagnostic.
//!
//! A dialect parses text into [`Node`]s, resolving names to slots of a [`Schema`] as it goes. The interpreter gives
//! the tree its meaning over filled [`Slots`]. A [`Program`] runs many expressions at once, as machine code where it can.

mod bits;
pub mod blaze;
pub mod board;
mod cache;
mod date;
mod diagnostic;
mod dialect;
mod doubts;
mod explain;
mod expr;
mod fault;
pub mod flespi;
mod function;
pub mod geo;
mod inputs;
mod interpreter;
mod machine;
mod pattern;
#[cfg(test)]
mod reference;
mod resolver;
#[cfg(test)]
mod robustness;
mod schema;
mod shared;
mod slots;
mod stream_call;
mod telemetry;
#[cfg(test)]
mod testing;
pub mod text;
pub mod time;
mod tokens;
mod tree;
mod usage;
mod value;
mod value_serde;

pub use bits::ones;
pub use date::{Date, Order};
pub use diagnostic::{Diagnostic, Severity, Span, nearest};
pub use dialect::{Dialect, Listing};
pub use doubts::unquoted_name;
pub use explain::{Explanation, abridged};
pub use expr::Expr;
pub use fault::{Fault, Outcome, Tag};
pub use function::{Function, Group};
pub use inputs::Inputs;
pub use interpreter::{Env, Places};
pub use machine::{Goal, Placement, Program, Results};
pub use resolver::{Setting, Site, Subject};
pub use schema::{Input, Schema, Slot};
pub use slots::{MAX_PLAIN, Slots, kind};
pub use stream_call::{Aggregate, Callee, EXACT_SAMPLES, Length, StreamCall, WindowFunction};
pub use usage::Usage;
pub use value::{Map, Value};
