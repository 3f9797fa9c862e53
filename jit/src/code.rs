//! Machine code behind a safe type. All of the project's `unsafe` is in this file.

use std::fmt;

use cranelift_codegen::ir::AbiParam;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

use crate::emit::{Emitter, PARAMETERS};
use crate::graph::{Flag, Graph, Host, Num};

/// The outputs of one machine function. A few hundred operations to a routine keep compilation quick.
#[derive(Clone, Debug, Default)]
pub struct Routine {
    /// For each word, its bits from the lowest, at most 64; for each bit, the flags of which any sets it.
    pub words: Vec<Vec<Vec<Flag>>>,
    /// Numbers to write out.
    pub numbers: Vec<Num>,
}

/// Why there is no machine code: the processor is not supported, or executable memory is forbidden.
#[derive(Clone, Debug)]
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

fn error(cause: impl fmt::Display) -> Error {
    Error(cause.to_string())
}

/// Tags, numbers and constants in; words and numbers out.
type Entry = unsafe extern "C" fn(*const u8, *const f64, *const u64, *mut u64, *mut f64);

/// Compiled routines. Dropping this frees their code.
pub struct Code {
    /// Dropping a module would leak its memory, so `drop` takes it.
    module: Option<JITModule>,
    entries: Vec<Entry>,
    constants: Vec<u64>,
    /// The code holds their addresses, so this vector never changes.
    hosts: Vec<Host>,
    inputs: usize,
    words: usize,
    numbers: usize,
}

// SAFETY: a shared `Code` never touches its module. It only calls finished code, which writes to nothing but the
// slices lent to that call and its own stack, and calls hosts that are `Sync`.
unsafe impl Sync for Code {}

impl Code {
    /// Compiles for this processor. The routines' words, and their numbers, are written out one after another.
    pub fn compile(mut graph: Graph, routines: &[Routine]) -> Result<Code, Error> {
        let mut code = Code {
            module: None,
            entries: Vec::new(),
            constants: Vec::new(),
            hosts: Vec::new(),
            inputs: graph.inputs,
            words: 0,
            numbers: 0,
        };
        let module = code.module.insert(native_module()?);
        let (mut context, mut scratch) = (module.make_context(), FunctionBuilderContext::new());
        let mut functions = Vec::new();
        for routine in routines {
            context.func.signature.params =
                vec![AbiParam::new(module.target_config().pointer_type()); PARAMETERS];
            let builder = FunctionBuilder::new(&mut context.func, &mut scratch);
            Emitter::new(builder, &graph, &mut code.constants)
                .emit(routine, code.words, code.numbers)
                .finalize(module.target_config());
            let function = module
                .declare_anonymous_function(&context.func.signature)
                .map_err(error)?;
            module
                .define_function(function, &mut context)
                .map_err(|cause| error(format!("{cause:?}")))?;
            module.clear_context(&mut context);
            functions.push(function);
            code.words += routine.words.len();
            code.numbers += routine.numbers.len();
        }
        module.finalize_definitions().map_err(error)?;
        for function in functions {
            // SAFETY: the function was declared with `Entry`'s parameters and the platform's C calling convention.
            let entry = unsafe {
                std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(function))
            };
            code.entries.push(entry);
        }
        code.hosts = std::mem::take(&mut graph.hosts);
        Ok(code)
    }

    /// Runs every routine.
    ///
    /// # Panics
    /// If a slice is shorter than what the graph reads or the routines write.
    #[inline]
    pub fn run(
        &self,
        tags: &[u8],
        numbers: &[f64],
        words_out: &mut [u64],
        numbers_out: &mut [f64],
    ) {
        assert!(
            tags.len().min(numbers.len()) >= self.inputs,
            "an input is too short"
        );
        assert!(
            words_out.len() >= self.words && numbers_out.len() >= self.numbers,
            "an output is too short"
        );
        for entry in &self.entries {
            // SAFETY: the code lives as long as `self`. It reaches the slices only at fixed offsets, within the
            // lengths just checked, and `constants` only within tables that cover every step of their search. It has
            // no instruction that can trap.
            unsafe {
                entry(
                    tags.as_ptr(),
                    numbers.as_ptr(),
                    self.constants.as_ptr(),
                    words_out.as_mut_ptr(),
                    numbers_out.as_mut_ptr(),
                );
            }
        }
    }
}

impl Drop for Code {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the entries never leave `self`, and `&mut self` shows that none is running.
            unsafe { module.free_memory() };
        }
    }
}

/// What machine code calls in order to reach a host function.
///
/// # Safety
/// `arguments` must point to `count` doubles.
pub(crate) unsafe extern "C" fn call_host(host: &Host, arguments: *const f64, count: usize) -> f64 {
    // SAFETY: the emitter passes an aligned stack slot that it has just filled.
    host(unsafe { std::slice::from_raw_parts(arguments, count) })
}

fn native_module() -> Result<JITModule, Error> {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) {
        "true"
    } else {
        "false"
    };
    // The graph has already shared and folded what Cranelift's optimiser would.
    for (name, value) in [
        ("opt_level", "none"),
        ("enable_verifier", verify),
        ("is_pic", "false"),
        ("use_colocated_libcalls", "false"),
    ] {
        flags.set(name, value).map_err(error)?;
    }
    let isa = cranelift_native::builder()
        .map_err(error)?
        .finish(settings::Flags::new(flags))
        .map_err(error)?;
    Ok(JITModule::new(JITBuilder::with_isa(
        isa,
        default_libcall_names(),
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Binary, Unary};

    #[test]
    fn rounding_matches_rust_at_the_edges() {
        let mut graph = Graph::default();
        let input = graph.input(0);
        let numbers = vec![graph.unary(Unary::Round, input)];
        let code = Code::compile(
            graph,
            &[Routine {
                words: vec![],
                numbers,
            }],
        )
        .unwrap();
        for number in [
            0.5f64.next_down(),
            0.5,
            -0.5,
            -0.2,
            2.5,
            -2.5,
            4503599627370495.5,
            4503599627370497.0,
            1e300,
        ] {
            let mut rounded = [0.0];
            code.run(&[0], &[number], &mut [], &mut rounded);
            assert_eq!(rounded[0].to_bits(), number.round().to_bits(), "{number}");
        }
    }

    #[test]
    fn routines_write_one_after_another_and_call_out() {
        let mut graph = Graph::default();
        let (x, odd, big) = (graph.input(1), graph.tagged(0, 1), graph.tagged(1, 0x80));
        let double = graph.binary(Binary::Add, x, x);
        let host = graph.host(|numbers| numbers[0] - numbers[1]);
        let difference = graph.call(host, &[x, double]);
        let mut wide = vec![vec![]; 64];
        (wide[1], wide[5], wide[63]) = (vec![odd], vec![odd, Flag::FALSE], vec![big]);
        let routines = [
            Routine {
                words: vec![wide],
                numbers: vec![double],
            },
            Routine {
                words: vec![vec![], vec![vec![Flag::TRUE]]],
                numbers: vec![difference],
            },
        ];
        let (mut words, mut numbers) = ([9; 3], [0.0; 2]);
        Code::compile(graph, &routines).unwrap().run(
            &[1, 0x80],
            &[0.0, 4.0],
            &mut words,
            &mut numbers,
        );
        assert_eq!((words, numbers), ([1 << 63 | 0b100010, 0, 1], [8.0, -4.0]));
    }

    #[test]
    #[should_panic(expected = "an input is too short")]
    fn a_short_input_is_refused() {
        let mut graph = Graph::default();
        let numbers = vec![graph.input(3)];
        Code::compile(
            graph,
            &[Routine {
                words: vec![],
                numbers,
            }],
        )
        .unwrap()
        .run(&[0], &[0.0], &mut [], &mut [0.0]);
    }
}
