//! The graph: pure operations, each built once however many expressions use it.

use std::collections::HashMap;

pub(crate) type Id = u32;

/// A function of the host program. It must accept any numbers, NaN included, without panicking.
pub(crate) type Host = Box<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// A double.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Num(pub(crate) Id);

/// True or false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flag(pub(crate) Id);

/// An unsigned 64-bit integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bits(pub(crate) Id);

/// Names a function given to [`Graph::host`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HostId(pub(crate) usize);

impl Flag {
    /// Never set.
    pub const FALSE: Flag = Flag(0);
    /// Always set.
    pub const TRUE: Flag = Flag(1);
}

/// An IEEE 754 operation on one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Unary {
    Negate,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    /// Halves go away from zero.
    Round,
}

/// An IEEE 754 operation on two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// An operation on two integers. A shift takes its count modulo 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Bitwise {
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

/// With an operand that is not finite, any of these may give either answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Comparison {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Flag(bool),
    /// The bits of a double.
    Constant(u64),
    Integer(u64),
    Input(usize),
    Tagged(usize, u8),
    Unary(Unary),
    Binary(Binary),
    Bitwise(Bitwise),
    Compare(Comparison),
    CompareBits(Comparison),
    IsFinite,
    Not,
    Select,
    ToBits,
    FromBits {
        top_bit_clear: bool,
    },
    Call(HostId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub op: Op,
    pub operands: Box<[Id]>,
}

/// Operations over an array of one-byte tags and an array of doubles. Only those that reach an output are compiled.
pub struct Graph {
    pub(crate) nodes: Vec<Node>,
    pub(crate) hosts: Vec<Host>,
    /// How long both input arrays must be.
    pub(crate) inputs: usize,
    ids: HashMap<Node, Id>,
}

impl Default for Graph {
    fn default() -> Graph {
        let mut graph = Graph {
            nodes: Vec::new(),
            hosts: Vec::new(),
            inputs: 0,
            ids: HashMap::new(),
        };
        graph.add(Op::Flag(false), &[]);
        graph.add(Op::Flag(true), &[]);
        graph
    }
}

impl Graph {
    fn add(&mut self, op: Op, operands: &[Id]) -> Id {
        // Also what keeps the graph free of cycles, should a value from another graph be passed in.
        assert!(
            operands.iter().all(|id| (*id as usize) < self.nodes.len()),
            "an operand is from another graph"
        );
        *self
            .ids
            .entry(Node {
                op,
                operands: operands.into(),
            })
            .or_insert_with_key(|node| {
                self.nodes.push(node.clone());
                (self.nodes.len() - 1) as Id
            })
    }

    fn reads(&mut self, index: usize) {
        assert!(
            index < 1 << 27,
            "an input's offset must fit in an instruction"
        );
        self.inputs = self.inputs.max(index + 1);
    }

    /// A fixed number.
    pub fn constant(&mut self, number: f64) -> Num {
        Num(self.add(Op::Constant(number.to_bits()), &[]))
    }

    /// A fixed integer.
    pub fn integer(&mut self, bits: u64) -> Bits {
        Bits(self.add(Op::Integer(bits), &[]))
    }

    /// The number's value, if it is fixed.
    pub fn as_constant(&self, number: Num) -> Option<f64> {
        match self.nodes[number.0 as usize].op {
            Op::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// One of the input numbers.
    pub fn input(&mut self, index: usize) -> Num {
        self.reads(index);
        Num(self.add(Op::Input(index), &[]))
    }

    /// Whether an input's tag has any bit of `mask`.
    pub fn tagged(&mut self, index: usize, mask: u8) -> Flag {
        self.reads(index);
        if mask == 0 {
            Flag::FALSE
        } else {
            Flag(self.add(Op::Tagged(index, mask), &[]))
        }
    }

    /// An operation on one number.
    pub fn unary(&mut self, operation: Unary, operand: Num) -> Num {
        match (operation, self.as_constant(operand)) {
            (Unary::Negate, Some(number)) => self.constant(-number),
            _ => Num(self.add(Op::Unary(operation), &[operand.0])),
        }
    }

    /// An operation on two numbers.
    pub fn binary(&mut self, operation: Binary, left: Num, right: Num) -> Num {
        Num(self.add(Op::Binary(operation), &[left.0, right.0]))
    }

    /// An operation on two integers.
    pub fn bitwise(&mut self, operation: Bitwise, left: Bits, right: Bits) -> Bits {
        Bits(self.add(Op::Bitwise(operation), &[left.0, right.0]))
    }

    /// Compares two numbers.
    pub fn compare(&mut self, comparison: Comparison, left: Num, right: Num) -> Flag {
        Flag(self.add(Op::Compare(comparison), &[left.0, right.0]))
    }

    /// Whether it is neither infinite nor NaN.
    pub fn is_finite(&mut self, number: Num) -> Flag {
        Flag(self.add(Op::IsFinite, &[number.0]))
    }

    /// Compares two integers.
    pub fn compare_bits(&mut self, comparison: Comparison, left: Bits, right: Bits) -> Flag {
        Flag(self.add(Op::CompareBits(comparison), &[left.0, right.0]))
    }

    /// Whether both are set.
    pub fn and(&mut self, left: Flag, right: Flag) -> Flag {
        self.join(Bitwise::And, Flag::FALSE, left, right)
    }

    /// Whether either is set.
    pub fn or(&mut self, left: Flag, right: Flag) -> Flag {
        self.join(Bitwise::Or, Flag::TRUE, left, right)
    }

    fn join(&mut self, operation: Bitwise, decisive: Flag, left: Flag, right: Flag) -> Flag {
        match (Flag(left.0.min(right.0)), Flag(left.0.max(right.0))) {
            _ if left == decisive || right == decisive => decisive,
            (Flag::FALSE | Flag::TRUE, other) => other,
            _ if left == right => left,
            (first, second) => Flag(self.add(Op::Bitwise(operation), &[first.0, second.0])),
        }
    }

    /// Whether any is set.
    pub fn any(&mut self, flags: &[Flag]) -> Flag {
        flags
            .iter()
            .fold(Flag::FALSE, |any, flag| self.or(any, *flag))
    }

    /// The opposite.
    pub fn not(&mut self, flag: Flag) -> Flag {
        let node = &self.nodes[flag.0 as usize];
        match node.op {
            Op::Flag(set) => Flag(Id::from(!set)),
            Op::Not => Flag(node.operands[0]),
            _ => Flag(self.add(Op::Not, &[flag.0])),
        }
    }

    fn choose(&mut self, flag: Flag, when_set: Id, otherwise: Id) -> Id {
        match flag {
            Flag::FALSE => otherwise,
            _ if flag == Flag::TRUE || when_set == otherwise => when_set,
            _ => self.add(Op::Select, &[flag.0, when_set, otherwise]),
        }
    }

    /// One of two numbers.
    pub fn select(&mut self, flag: Flag, when_set: Num, otherwise: Num) -> Num {
        Num(self.choose(flag, when_set.0, otherwise.0))
    }

    /// One of two flags.
    pub fn select_flag(&mut self, flag: Flag, when_set: Flag, otherwise: Flag) -> Flag {
        Flag(self.choose(flag, when_set.0, otherwise.0))
    }

    /// One of two integers.
    pub fn select_bits(&mut self, flag: Flag, when_set: Bits, otherwise: Bits) -> Bits {
        Bits(self.choose(flag, when_set.0, otherwise.0))
    }

    /// As `number as i64 as u64`.
    pub fn to_bits(&mut self, number: Num) -> Bits {
        match self.as_constant(number) {
            Some(number) => self.integer(number as i64 as u64),
            None => Bits(self.add(Op::ToBits, &[number.0])),
        }
    }

    /// As `bits as f64`. It is quicker when the caller knows that the top bit is clear.
    pub fn to_number(&mut self, bits: Bits, top_bit_clear: bool) -> Num {
        Num(self.add(Op::FromBits { top_bit_clear }, &[bits.0]))
    }

    /// Registers a pure function for [`Graph::call`]. It must accept any numbers, NaN included: a panic aborts.
    pub fn host(&mut self, function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> HostId {
        self.hosts.push(Box::new(function));
        HostId(self.hosts.len() - 1)
    }

    /// Calls out to the host.
    pub fn call(&mut self, host: HostId, arguments: &[Num]) -> Num {
        Num(self.add(
            Op::Call(host),
            &arguments
                .iter()
                .map(|argument| argument.0)
                .collect::<Vec<_>>(),
        ))
    }
}
