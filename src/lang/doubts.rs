//! Expressions that compile, and hardly do what their author meant.

use std::sync::LazyLock;

use regex::Regex;

use super::function::Lowering;
use super::tree::{Kind, Node, Step};
use super::{Diagnostic, Dialect, Env, Expr, Input, Schema, Slots, Span, Value, shared, text};

/// Ranges are sought among so many operands of one `&&` or `||`, as the search takes their number cubed.
const MAX_OPERANDS: usize = 64;

impl Expr {
    pub fn doubts(&self, schema: &Schema) -> Vec<Diagnostic> {
        let mut doubts = Vec::from_iter(unquoted_name(&self.text));
        self.root.walk(&mut |node| match &node.kind {
            Kind::Call(function, operands) => match function.name() {
                "&&" | "and" | "AND" => doubts.extend(constant_range(node, operands, true)),
                "||" | "or" | "OR" => doubts.extend(constant_range(node, operands, false)),
                name @ ("previous" | "exists") => {
                    doubts.extend(name_without_quotes(name, operands, schema))
                }
                "unpack" | "UNPACK" => doubts.extend(shared::unknown_type(operands)),
                _ => {}
            },
            Kind::Chain(first, steps) => {
                doubts.extend(self.chained_ordering(node, steps));
                doubts.extend(steps.iter().filter_map(|step| self.power(step)));
                for (index, step) in steps
                    .iter()
                    .enumerate()
                    .filter(|(_, step)| step.operator.lowering.is_ordering())
                {
                    let operands = (index == 0)
                        .then_some(&**first)
                        .into_iter()
                        .chain([&step.operand]);
                    doubts.extend(operands.filter_map(|operand| self.ordered_text(operand)));
                }
            }
            _ => {}
        });
        doubts
    }

    /// For `accept`. A message that it refuses leaves no history, so if it needs some, no device ever gets in.
    pub fn needs_history(&self, schema: &Schema) -> Option<Diagnostic> {
        let reads = self.reads();
        let name = reads.iter().find_map(|slot| match schema.input(*slot) {
            Input::Previous(name) => Some(name),
            _ => None,
        })?;
        let mut samples = vec![Value::from(0.0), Value::from(1.0), Value::from(1.8e9)];
        self.root.walk(&mut |node| match &node.kind {
            Kind::Constant(Value::Number(number)) => {
                samples.extend([number - 1.0, *number, number + 1.0].map(Value::from))
            }
            Kind::Constant(other) => samples.push(other.clone()),
            _ => {}
        });
        let mut slots = Slots::new(schema);
        let mut has_failed_for_history = false;
        for sample in samples.iter().take(MAX_OPERANDS) {
            let present = reads.iter().filter(|slot| {
                !matches!(
                    schema.input(**slot),
                    Input::Previous(_) | Input::LastPosition(_)
                )
            });
            present.for_each(|slot| slots.set(*slot, Some(sample)));
            match self.passes(&slots, Env::default()) {
                Ok(true) => return None,
                Ok(false) => {}
                Err(fault) => has_failed_for_history |= fault.to_string().contains("previous"),
            }
        }
        let guard = match self.setting.dialect {
            Dialect::Flespi => format!("isnull(previous('{name}')) || ({})", self.text),
            _ => format!("default({}, true)", self.text),
        };
        let message = "this fails on a device's first message, and a refused message leaves no history, so it refuses every message";
        has_failed_for_history
            .then(|| Diagnostic::new(0..self.text.len(), message).help(format!("write {guard}")))
    }

    /// `2 < t < 8` compares a boolean with 8.
    fn chained_ordering(&self, chain: &Node, steps: &[Step]) -> Option<Diagnostic> {
        let [middle, last] = steps
            .array_windows()
            .find(|pair| pair.iter().all(|step| step.operator.lowering.is_ordering()))?;
        let written = |span: Span| self.text.get(span).unwrap_or_default().trim();
        let between = written(middle.span.end..last.span.start);
        if between.matches(')').count() > between.matches('(').count() {
            return None;
        }
        let and = if self.setting.dialect == Dialect::Blaze {
            "and"
        } else {
            "&&"
        };
        let (left, right) = (
            written(chain.span.start..last.span.start),
            written(last.span.start..last.operand.span.end),
        );
        let message =
            "this compares the result of a comparison, 0 or 1, so it is never or always true";
        Some(
            Diagnostic::new(chain.span.clone(), message)
                .help(format!("write {left} {and} {between} {right}")),
        )
    }

    /// Whoever flips bits writes the mask in hexadecimal, or flips the lowest.
    fn power(&self, step: &Step) -> Option<Diagnostic> {
        // `^` binds loosely, so in `x ^ 2 > 9` its operand only starts with the constant.
        let mut operand = &step.operand;
        while let Kind::Chain(first, _) = &operand.kind {
            operand = first;
        }
        let exponent =
            number(operand).filter(|_| matches!(step.operator.lowering, Lowering::BitXor))?;
        let written = self.text.get(operand.span.clone())?;
        let doubt = Diagnostic::new(step.span.clone(), "`^` is exclusive or, not a power");
        (exponent.abs() <= 10.0 && exponent != 1.0 && text::decimal(written).is_some()).then(|| {
            doubt.help(format!(
                "write pow(x, {written}), or the mask in hexadecimal if bits are meant"
            ))
        })
    }

    fn ordered_text(&self, operand: &Node) -> Option<Diagnostic> {
        let written = operand.as_text()?;
        let hours = written
            .split_once(':')
            .and_then(|(hours, _)| hours.parse::<u8>().ok());
        let help = match (text::decimal(written), hours) {
            (Some(_), _) if !self.casts_freely() => return None,
            (Some(number), _) => format!("write {number} without quotes"),
            (None, Some(hours)) => format!("compare numbers, as in hour(timestamp) >= {hours}"),
            (None, None) => {
                "compare text with ==, and times as numbers, as in hour(timestamp) >= 22".into()
            }
        };
        Some(
            Diagnostic::new(
                operand.span.clone(),
                "text has no order here, so this does not compare what it seems to",
            )
            .help(help),
        )
    }
}

/// A key such as `DS18B20-1.Temperature`, which reads as a subtraction. This holds whether or not the text compiles.
pub fn unquoted_name(text: &str) -> Option<Diagnostic> {
    static QUOTED_OR_NAME: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r#"'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|(\b[A-Za-z_][\w.]*(?:-\w+)*-\d\w*\.[A-Za-z_][\w.]*)"#;
        Regex::new(pattern).expect("a valid pattern")
    });
    // Building the pattern takes as long as compiling a hundred rules.
    let is_minus_before_digit = |pair: &[u8]| pair[0] == b'-' && pair[1].is_ascii_digit();
    if !text.as_bytes().windows(2).any(is_minus_before_digit) {
        return None;
    }
    let name = QUOTED_OR_NAME
        .captures_iter(text)
        .find_map(|found| found.get(1))?;
    Some(
        Diagnostic::new(name.range(), "the `-` in this name reads as a minus")
            .help(format!("write `{}`, with the backticks", name.as_str())),
    )
}

/// A look-up by a name that is known only at run time has the whole message first, and then that name.
fn name_without_quotes(function: &str, operands: &[Node], schema: &Schema) -> Option<Diagnostic> {
    let Node {
        span,
        kind: Kind::Read(read),
        ..
    } = operands.get(1)?
    else {
        return None;
    };
    let Input::Field(name) = schema.input(read.slot) else {
        return None;
    };
    let message =
        format!("without quotes, this takes the value of `{name}` as the name of a field");
    Some(Diagnostic::new(span.clone(), message).help(format!("write {function}('{name}')")))
}

/// Something compared with a constant.
struct Bound<'a> {
    subject: (&'a Node, &'a [Step]),
    limit: f64,
    /// Whether it holds below the limit, at it, and above it.
    holds: [bool; 3],
}

impl Bound<'_> {
    fn of(node: &Node) -> Option<Bound<'_>> {
        let Kind::Chain(first, steps) = &node.kind else {
            return None;
        };
        let (last, before) = steps.split_last()?;
        let mut holds = match last.operator.signature {
            "<" => [true, false, false],
            "<=" => [true, true, false],
            ">" => [false, false, true],
            ">=" => [false, true, true],
            "==" | "=" => [false, true, false],
            "!=" | "<>" => [true, false, true],
            _ => return None,
        };
        if let Some(limit) = number(&last.operand) {
            return Some(Bound {
                subject: (first, before),
                limit,
                holds,
            });
        }
        holds.reverse();
        let subject = match &last.operand.kind {
            Kind::Chain(first, steps) => (&**first, &steps[..]),
            _ => (&last.operand, &[][..]),
        };
        Some(Bound {
            subject,
            limit: number(first).filter(|_| before.is_empty())?,
            holds,
        })
    }

    fn holds_at(&self, value: f64) -> bool {
        self.holds[usize::from(value >= self.limit) + usize::from(value > self.limit)]
    }
}

/// Comparisons of one thing that no number passes together, or that every number passes one of.
fn constant_range(node: &Node, operands: &[Node], is_and: bool) -> Option<Diagnostic> {
    let bounds = Vec::from_iter(operands.iter().take(MAX_OPERANDS).filter_map(Bound::of));
    let is_constant = |one: &Bound| {
        let peers = Vec::from_iter(
            bounds
                .iter()
                .filter(|other| is_same_chain(one.subject, other.subject)),
        );
        let mut values = peers
            .iter()
            .flat_map(|peer| [peer.limit.next_down(), peer.limit, peer.limit.next_up()]);
        values.all(|value| peers.iter().any(|peer| peer.holds_at(value) != is_and))
    };
    let (message, help) = match is_and {
        true => (
            "this is never true: no number passes all of these comparisons",
            "for either side of a range, such as a night, write || (or) in place of &&",
        ),
        false => (
            "this is always true: every number passes one of these comparisons",
            "for the inside of a range write && (and) in place of ||",
        ),
    };
    bounds
        .iter()
        .any(is_constant)
        .then(|| Diagnostic::new(node.span.clone(), message).help(help))
}

fn number(node: &Node) -> Option<f64> {
    match &node.kind {
        Kind::Constant(value) => value.as_number(),
        Kind::Call(function, operands) if function.signature == "-" => {
            Some(-number(operands.first()?)?)
        }
        _ => None,
    }
}

fn is_same_chain(one: (&Node, &[Step]), other: (&Node, &[Step])) -> bool {
    let is_same_step = |(a, b): (&Step, &Step)| {
        std::ptr::eq(a.operator, b.operator) && is_same(&a.operand, &b.operand)
    };
    is_same(one.0, other.0)
        && one.1.len() == other.1.len()
        && one.1.iter().zip(other.1).all(is_same_step)
}

/// Whether two nodes are sure to have one value.
fn is_same(one: &Node, other: &Node) -> bool {
    match (&one.kind, &other.kind) {
        (Kind::Constant(a), Kind::Constant(b)) => a == b,
        (Kind::Read(a), Kind::Read(b)) => a.slot == b.slot,
        (Kind::Chain(a, steps), Kind::Chain(b, others)) => is_same_chain((a, steps), (b, others)),
        (Kind::Call(a, arguments), Kind::Call(b, others)) => {
            std::ptr::eq(*a, *b)
                && !matches!(a.lowering, Lowering::Impure)
                && arguments.len() == others.len()
                && arguments.iter().zip(others).all(|(a, b)| is_same(a, b))
        }
        _ => false,
    }
}
