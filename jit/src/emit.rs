//! One routine of a graph, as a Cranelift function.

use std::collections::{BTreeMap, HashMap};

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{
    AbiParam, InstBuilder, MemFlagsData, Signature, StackSlotData, StackSlotKind, Type, Value,
};
use cranelift_frontend::FunctionBuilder;

use crate::code::{Routine, call_host};
use crate::graph::{Binary, Bitwise, Comparison, Graph, HostId, Id, Op, Unary};
use crate::words::{self, Ladder};

const READ: MemFlagsData = MemFlagsData::trusted().with_readonly();

/// The function's parameters, in order. They match `code::Entry`.
pub const PARAMETERS: usize = 5;
const TAGS: usize = 0;
const NUMBERS: usize = 1;
const CONSTANTS: usize = 2;
const WORDS_OUT: usize = 3;
const NUMBERS_OUT: usize = 4;

pub struct Emitter<'a> {
    pub builder: FunctionBuilder<'a>,
    pub graph: &'a Graph,
    /// An instruction can take a double from memory, but not as an immediate.
    constants: &'a mut Vec<u64>,
    pointer: Type,
    parameters: Vec<Value>,
    values: HashMap<Id, Value>,
    pub ladders: BTreeMap<Id, Ladder>,
}

impl<'a> Emitter<'a> {
    pub fn new(
        mut builder: FunctionBuilder<'a>,
        graph: &'a Graph,
        constants: &'a mut Vec<u64>,
    ) -> Emitter<'a> {
        let block = builder.create_block();
        builder.append_block_params_for_function_params(block);
        builder.switch_to_block(block);
        builder.seal_block(block);
        let parameters = builder.block_params(block).to_vec();
        let pointer = builder.func.dfg.value_type(parameters[TAGS]);
        Emitter {
            builder,
            graph,
            constants,
            pointer,
            parameters,
            values: HashMap::new(),
            ladders: BTreeMap::new(),
        }
    }

    /// Writes the routine's outputs from the given positions on.
    pub fn emit(
        mut self,
        routine: &Routine,
        first_word: usize,
        first_number: usize,
    ) -> FunctionBuilder<'a> {
        for (index, number) in routine.numbers.iter().enumerate() {
            let value = self.value(number.0);
            assert_eq!(
                self.builder.func.dfg.value_type(value),
                F64,
                "a number is from another graph"
            );
            self.store(value, NUMBERS_OUT, first_number + index);
        }
        self.ladders = words::ladders(self.graph, &routine.words);
        for (index, bits) in routine.words.iter().enumerate() {
            let word = self.word(bits);
            self.store(word, WORDS_OUT, first_word + index);
        }
        self.builder.ins().return_(&[]);
        self.builder
    }

    fn store(&mut self, value: Value, array: usize, index: usize) {
        self.builder.ins().store(
            MemFlagsData::trusted(),
            value,
            self.parameters[array],
            offset(index),
        );
    }

    /// Emits a node after its operands. A long sum is a deep graph, so this keeps its own stack.
    pub fn value(&mut self, root: Id) -> Value {
        let mut stack = vec![root];
        while let Some(&id) = stack.last() {
            let node = &self.graph.nodes[id as usize];
            if let Some(&missing) = node
                .operands
                .iter()
                .find(|operand| !self.values.contains_key(operand))
            {
                stack.push(missing);
                continue;
            }
            if !self.values.contains_key(&id) {
                let operands: Vec<Value> = node
                    .operands
                    .iter()
                    .map(|operand| self.values[operand])
                    .collect();
                let value = self.operation(node.op, &operands);
                self.values.insert(id, value);
            }
            stack.pop();
        }
        self.values[&root]
    }

    fn operation(&mut self, op: Op, v: &[Value]) -> Value {
        let ins = self.builder.ins();
        match op {
            Op::Flag(set) => ins.iconst(I8, i64::from(set)),
            Op::Constant(bits) => self.constant(f64::from_bits(bits)),
            Op::Integer(bits) => ins.iconst(I64, bits as i64),
            Op::Input(index) => ins.load(F64, READ, self.parameters[NUMBERS], offset(index)),
            Op::Tagged(index, mask) => {
                let tag = ins.load(I8, READ, self.parameters[TAGS], index as i32);
                let masked = self.builder.ins().band_imm_u(tag, i64::from(mask));
                self.builder.ins().icmp_imm_u(IntCC::NotEqual, masked, 0)
            }
            Op::Unary(Unary::Negate) => ins.fneg(v[0]),
            Op::Unary(Unary::Abs) => ins.fabs(v[0]),
            Op::Unary(Unary::Sqrt) => ins.sqrt(v[0]),
            Op::Unary(Unary::Floor) => ins.floor(v[0]),
            Op::Unary(Unary::Ceil) => ins.ceil(v[0]),
            Op::Unary(Unary::Round) => self.round(v[0]),
            Op::Binary(Binary::Add) => ins.fadd(v[0], v[1]),
            Op::Binary(Binary::Subtract) => ins.fsub(v[0], v[1]),
            Op::Binary(Binary::Multiply) => ins.fmul(v[0], v[1]),
            Op::Binary(Binary::Divide) => ins.fdiv(v[0], v[1]),
            Op::Bitwise(Bitwise::And) => ins.band(v[0], v[1]),
            Op::Bitwise(Bitwise::Or) => ins.bor(v[0], v[1]),
            Op::Bitwise(Bitwise::Xor) => ins.bxor(v[0], v[1]),
            Op::Bitwise(Bitwise::ShiftLeft) => ins.ishl(v[0], v[1]),
            Op::Bitwise(Bitwise::ShiftRight) => ins.ushr(v[0], v[1]),
            Op::Compare(comparison) => ins.fcmp(conditions(comparison).0, v[0], v[1]),
            Op::CompareBits(comparison) => ins.icmp(conditions(comparison).1, v[0], v[1]),
            Op::IsFinite => {
                let (magnitude, largest) = (ins.fabs(v[0]), self.constant(f64::MAX));
                self.builder
                    .ins()
                    .fcmp(FloatCC::LessThanOrEqual, magnitude, largest)
            }
            Op::Not => ins.bxor_imm_u(v[0], 1),
            Op::Select => self.select(v[0], v[1], v[2]),
            Op::ToBits => ins.fcvt_to_sint_sat(I64, v[0]),
            Op::FromBits {
                top_bit_clear: true,
            } => ins.fcvt_from_sint(F64, v[0]),
            Op::FromBits {
                top_bit_clear: false,
            } => ins.fcvt_from_uint(F64, v[0]),
            Op::Call(host) => self.call(host, v),
        }
    }

    fn constant(&mut self, number: f64) -> Value {
        let index = self.add_constants(vec![number.to_bits()]);
        self.load(F64, self.constants_address(), index)
    }

    /// Gives the index of the first.
    pub fn add_constants(&mut self, words: Vec<u64>) -> usize {
        self.constants.extend(&words);
        self.constants.len() - words.len()
    }

    pub fn constants_address(&self) -> Value {
        self.parameters[CONSTANTS]
    }

    /// An element of an array of eight-byte ones.
    pub fn load(&mut self, element: Type, array: Value, index: usize) -> Value {
        self.builder.ins().load(element, READ, array, offset(index))
    }

    /// Adding a whole half would carry the double just under 0.5 up to 1.
    fn round(&mut self, number: Value) -> Value {
        let almost_half = self.constant(0.5f64.next_down());
        let nudge = self.builder.ins().fcopysign(almost_half, number);
        let nudged = self.builder.ins().fadd(number, nudge);
        self.builder.ins().trunc(nudged)
    }

    /// x86-64 has no conditional move for doubles, and a branch on telemetry is hard to predict.
    fn select(&mut self, flag: Value, when_set: Value, otherwise: Value) -> Value {
        if self.builder.func.dfg.value_type(when_set) != F64 {
            return self.builder.ins().select(flag, when_set, otherwise);
        }
        let bits = [when_set, otherwise]
            .map(|number| self.builder.ins().bitcast(I64, MemFlagsData::new(), number));
        let chosen = self.builder.ins().select(flag, bits[0], bits[1]);
        self.builder.ins().bitcast(F64, MemFlagsData::new(), chosen)
    }

    fn call(&mut self, host: HostId, arguments: &[Value]) -> Value {
        let bytes = offset(arguments.len().max(1)) as u32;
        let slot = self.builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            bytes,
            3,
        ));
        for (index, argument) in arguments.iter().enumerate() {
            self.builder
                .ins()
                .stack_store(self.pointer, *argument, slot, offset(index));
        }
        let mut signature = Signature::new(self.builder.func.signature.call_conv);
        signature.params = vec![AbiParam::new(self.pointer); 3];
        signature.returns = vec![AbiParam::new(F64)];
        let signature = self.builder.import_signature(signature);
        let host = std::ptr::from_ref(&self.graph.hosts[host.0]).expose_provenance();
        let [callee, host, count] = [
            (call_host as *const ()).expose_provenance(),
            host,
            arguments.len(),
        ]
        .map(|word| self.builder.ins().iconst(self.pointer, word as i64));
        let first = self.builder.ins().stack_addr(self.pointer, slot, 0);
        let call = self
            .builder
            .ins()
            .call_indirect(signature, callee, &[host, first, count]);
        self.builder.inst_results(call)[0]
    }
}

/// Of an eight-byte element.
fn offset(index: usize) -> i32 {
    i32::try_from(index * 8).expect("an array of under 2 GiB")
}

fn conditions(comparison: Comparison) -> (FloatCC, IntCC) {
    // On x86-64, not caring about NaN saves a test of the parity flag.
    let (equal, not_equal) = match cfg!(target_arch = "x86_64") {
        true => (FloatCC::UnorderedOrEqual, FloatCC::OrderedNotEqual),
        false => (FloatCC::Equal, FloatCC::NotEqual),
    };
    match comparison {
        Comparison::Less => (FloatCC::LessThan, IntCC::UnsignedLessThan),
        Comparison::LessOrEqual => (FloatCC::LessThanOrEqual, IntCC::UnsignedLessThanOrEqual),
        Comparison::Equal => (equal, IntCC::Equal),
        Comparison::NotEqual => (not_equal, IntCC::NotEqual),
    }
}
