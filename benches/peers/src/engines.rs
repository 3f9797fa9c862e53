//! The same 100 rules in Rust, LuaJIT and CEL.

use mlua::{Function, Lua, Table};
use serde_json::Value;

use crate::workload::{self, FIELDS};

/// Of [`FIELDS`], then of the previous speed.
pub const NAMES: [&str; 11] = [
    "speed",
    "din",
    "ignition",
    "satellites",
    "external",
    "battery",
    "latitude",
    "longitude",
    "hdop",
    "altitude",
    "before",
];

/// A message's fields, with NaN for an absent one, which no comparison passes.
#[derive(Clone, Copy)]
pub struct Fields {
    pub numbers: [f64; 11],
    absent: [bool; 11],
}

impl Fields {
    pub fn new(message: &Value, before: f64) -> Fields {
        let number = |value: &Value| {
            value
                .as_f64()
                .or(value.as_bool().map(f64::from))
                .unwrap_or(f64::NAN)
        };
        let numbers: [f64; 11] = std::array::from_fn(|index| {
            FIELDS
                .get(index)
                .map_or(before, |key| number(&message[key]))
        });
        Fields {
            numbers,
            absent: numbers.map(f64::is_nan),
        }
    }
}

/// Which rules pass, and which fail.
#[inline(never)]
#[allow(clippy::all)]
pub fn rust(fields: &Fields) -> [u128; 2] {
    let (passing, failing) = include!(concat!(env!("OUT_DIR"), "/rules.rs"));
    let [passing, failing] =
        [passing, failing].map(|[low, high]: [u64; 2]| u128::from(high) << 64 | u128::from(low));
    [passing & !failing, failing]
}

const LUA: [&str; 10] = [
    "speed > {0}",
    "band(din, {0}) ~= 0 and speed > {1}",
    "ignition ~= 0 and speed > {0} and satellites < {1}",
    "abs(speed - before) > {0}",
    "(ignition ~= 0 and external or battery * 3.3) < {0}",
    "(external - battery) * 100 / external > {0}",
    "latitude > {0} and latitude < {1} and longitude > {2} and longitude < {3}",
    "(hdop > {0} and band(din, 1) ~= 0) or satellites == 0",
    "battery < {0} or external < {1}",
    "altitude * 3.28084 + speed * {0} > {1}",
];

/// How the verdicts come back from Lua's one function.
#[derive(Clone, Copy)]
pub enum Returns {
    /// A hundred booleans in a table that is reused.
    Table,
    /// The bits of two numbers, which spares the host a hundred look-ups.
    Masks,
}

pub struct LuaRules {
    function: Function,
    table: Table,
    returns: Returns,
    _state: Lua,
}

impl LuaRules {
    /// `tuned` raises the limits on traces, which so many branches in one function exceed.
    pub fn new(returns: Returns, tuned: bool) -> LuaRules {
        let statement = |(index, rule): (usize, String)| match returns {
            Returns::Table => format!("out[{}] = {rule}\n", index + 1),
            Returns::Masks => format!(
                "if {rule} then m{0} = m{0} + {1} end\n",
                index / 50,
                1u64 << (index % 50)
            ),
        };
        let body: String = workload::rules(100, &LUA)
            .into_iter()
            .enumerate()
            .map(statement)
            .collect();
        let tuning = if tuned {
            "jit.opt.start('maxtrace=60000', 'maxside=60000', 'maxsnap=4000', 'maxmcode=65536')"
        } else {
            ""
        };
        let source = format!(
            "{tuning}\nlocal band, abs, out = bit.band, math.abs, {{}}\n\
             return out, function({})\nlocal m0, m1 = 0, 0\n{body}return m0, m1\nend",
            NAMES.join(", ")
        );
        // SAFETY: only this file's own Lua runs, and it needs the `jit` and `bit` libraries.
        let state = unsafe { Lua::unsafe_new() };
        let (table, function) = state.load(source).eval().expect("valid Lua");
        LuaRules {
            function,
            table,
            returns,
            _state: state,
        }
    }

    pub fn passing(&self, fields: &Fields) -> u128 {
        let [a, b, c, d, e, f, g, h, i, j, k] = fields.numbers;
        let (low, high): (f64, f64) = self
            .function
            .call((a, b, c, d, e, f, g, h, i, j, k))
            .expect("no error");
        match self.returns {
            Returns::Masks => u128::from(high as u64) << 50 | u128::from(low as u64),
            Returns::Table => (1..=100).rev().fold(0, |bits, at| {
                bits << 1 | u128::from(self.table.raw_get::<bool>(at).expect("a verdict"))
            }),
        }
    }
}

/// CEL has neither bit operators nor `abs`.
const CEL: [&str; 10] = [
    "speed > {0}",
    "int(din / {0}) % 2 != 0 && speed > {1}",
    "ignition != 0.0 && speed > {0} && satellites < {1}",
    "speed - before > {0} || before - speed > {0}",
    "(ignition != 0.0 ? external : battery * 3.3) < {0}",
    "(external - battery) * 100.0 / external > {0}",
    "latitude > {0} && latitude < {1} && longitude > {2} && longitude < {3}",
    "(hdop > {0} && int(din) % 2 != 0) || satellites == 0.0",
    "battery < {0} || external < {1}",
    "altitude * 3.28084 + speed * {0} > {1}",
];

/// Gives the verdicts on a message, whose variables are already bound under `root`.
pub fn cel<'a>(root: &'a cel::Context, messages: &[Fields]) -> impl Fn(usize) -> u128 + use<'a> {
    let programs: Vec<_> = workload::rules(100, &CEL)
        .iter()
        .map(|rule| cel::Program::compile(rule).expect("valid CEL"))
        .collect();
    let bound = |fields: &Fields| {
        let mut context = root.new_inner_scope();
        NAMES
            .iter()
            .zip(fields.numbers)
            .for_each(|(name, number)| context.add_variable_from_value(*name, number));
        context
    };
    let contexts: Vec<_> = messages.iter().map(bound).collect();
    move |index| {
        let passes = |program: &cel::Program| {
            matches!(
                program.execute(&contexts[index]),
                Ok(cel::Value::Bool(true))
            )
        };
        programs
            .iter()
            .rev()
            .fold(0, |bits, program| bits << 1 | u128::from(passes(program)))
    }
}
