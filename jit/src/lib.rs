//! A small numeric expression graph, compiled to branchless machine code with Cranelift.
//!
//! The crate knows no language. Build a [`Graph`] over two input arrays, say which of its values each [`Routine`]
//! writes out, and compile them into [`Code`], which owns the machine code and frees it when dropped.
//!
//! ```
//! use telerule_jit::{Code, Comparison, Graph, Routine};
//!
//! let mut graph = Graph::default();
//! let (speed, limit) = (graph.input(0), graph.constant(90.0));
//! let speeding = graph.compare(Comparison::Less, limit, speed);
//! let code = Code::compile(graph, &[Routine { words: vec![vec![vec![speeding]]], numbers: vec![] }])?;
//!
//! let mut words = [0];
//! code.run(&[0], &[97.5], &mut words, &mut []);
//! assert_eq!(words, [1]);
//! # Ok::<(), telerule_jit::Error>(())
//! ```

mod code;
mod emit;
mod graph;
mod prefetch;
mod words;

pub use code::{Code, Error, Routine};
pub use graph::{Binary, Bits, Bitwise, Comparison, Flag, Graph, HostId, Num, Unary};
#[doc(hidden)]
pub use prefetch::prefetch;
