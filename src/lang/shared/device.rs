//! What an expression can ask about its device: its id, its earlier values, its alarms and intervals, and other devices.

use ecow::{EcoString, eco_format};

use super::streams::{argument_of, read_call, require};
use crate::lang::fault::finite;
use crate::lang::flespi::cast::identical;
use crate::lang::function::Lowering;
use crate::lang::resolver::{Resolver, no_history};
use crate::lang::tree::{Kind, Node, Read};
use crate::lang::{
    Callee, Diagnostic, Dialect, Fault, Function, Group, Input, Schema, Site, Span, Subject, Tag,
    Value,
};

type Expanded = Result<Node, Diagnostic>;

pub static DEVICE: Group = Group {
    category: "the device, added by telerule",
    functions: &[
        Function::expand("device_id()", |span, _, resolver| {
            not_on_a_board(&span, resolver)?;
            Ok(required(span, Input::DeviceId, Fault::new(Tag::Missing, "there is no device here"), resolver))
        })
        .doc("The device's id.", r#"default(device_id(), "none")"#, r#""none""#),
        Function::expand("topic_level(n)", topic_level)
            .doc("A level of the message's topic, counted from 0.", r#"default(topic_level(1), "none")"#, r#""none""#),
        Function::expand("latest(name)", latest)
            .doc("The field in this message, or else the last value that the device sent for it, or null.", r#"latest("position.latitude")"#, "54.7"),
        Function::expand("age(name)", age)
            .doc("Seconds since the last earlier message that had the field; an error if there is none.", r#"default(age("rpm"), 0)"#, "0"),
        Function::expand("changed(name)", changed)
            .doc("Whether the message has the field, with another type or value than its last. A first value is a change.", r#"changed("position.latitude")"#, "true"),
        Function::expand("lookup(source, id, name)", lookup)
            .doc("The last value of a field of another device, or null.", r#"default(lookup("limits", "fridge", "max"), 8)"#, "8"),
        Function::expand("firing(rule)", |span, arguments, resolver| {
            require(resolver.setting.site != Site::Elsewhere, &span, "`firing` stands only in rules, computed fields and groups")?;
            let rule = name(&arguments[0], "a rule's name")?;
            Ok(resolver.optional(span, Input::Firing(rule)))
        })
        .doc("Whether a `change` rule of the same source was true for the device before this message.", r#"firing("too_warm")"#, "false"),
        Function::expand("interval(calculator, name)", |span, arguments, resolver| {
            if !matches!(resolver.setting.site, Site::Rule | Site::Trial) {
                let help = "calculators run after computed fields and before rules, so read it in a rule";
                return Err(Diagnostic::new(span, "`interval` stands only in rules").help(help));
            }
            let input = Input::Interval(name(&arguments[0], "a calculator's name")?, name(&arguments[1], "a field's name")?);
            Ok(resolver.optional(span, input))
        })
        .doc("A field of the device's newest interval, with this message counted, or null.", r#"default(interval("trips", "duration"), 0)"#, "0"),
    ],
};

fn name(argument: &Node, what: &str) -> Result<EcoString, Diagnostic> {
    let fault = || {
        Diagnostic::new(argument.span.clone(), format!("expected {what} in quotes"))
            .help("write it out, such as 'speed'")
    };
    argument.as_text().map(EcoString::from).ok_or_else(fault)
}

/// A board's template has no message.
fn not_on_a_board(span: &Span, resolver: &Resolver) -> Result<(), Diagnostic> {
    let setting = resolver.setting;
    let is_on_board = setting.dialect == Dialect::Board
        && !setting.paths_are_fields
        && setting.site == Site::Elsewhere;
    require(
        !is_on_board,
        span,
        "a board cannot call this, as it is about no one message",
    )
}

fn required(span: Span, input: Input, missing: Fault, resolver: &mut Resolver) -> Node {
    Node::leaf(
        span,
        Kind::Read(Read {
            slot: resolver.schema.slot(input),
            missing: Some(missing),
            null_is_absent: false,
        }),
    )
}

/// An empty span, which keeps a part that the user did not write out of explanations.
fn implied(call: &Span) -> Span {
    call.start..call.start
}

fn exists(call: &Span, input: Input, resolver: &mut Resolver) -> Node {
    Node::leaf(implied(call), Kind::Exists(resolver.schema.slot(input)))
}

fn topic_level(span: Span, mut arguments: Vec<Node>, resolver: &mut Resolver) -> Expanded {
    let setting = resolver.setting;
    require(
        setting.site != Site::Elsewhere || setting.subject == Subject::Event,
        &span,
        "the topic is not kept for calculators and boards",
    )?;
    let topic = required(
        implied(&span),
        Input::Topic,
        Fault::new(Tag::Missing, "there is no topic without a message"),
        resolver,
    );
    arguments.push(topic);
    Node::call(span, &TOPIC_LEVEL, arguments)
}

static TOPIC_LEVEL: Function = Function::eager("topic_level", |values, _| {
    let level = values[0]
        .as_number()
        .filter(|level| *level >= 0.0 && level.fract() == 0.0);
    let level = level.ok_or_else(|| Fault::expected("a whole number, 0 or more", &values[0]))?;
    let found = values[1]
        .as_text()
        .and_then(|topic| topic.split('/').nth(level as usize));
    found
        .map(Value::from)
        .ok_or(Fault::new(Tag::Missing, "the topic has no such level"))
});

fn latest(span: Span, arguments: Vec<Node>, resolver: &mut Resolver) -> Expanded {
    not_on_a_board(&span, resolver)?;
    let name = name(&arguments[0], "a field's name")?;
    if resolver.setting.subject == Subject::Event {
        return Ok(resolver.optional(span, Input::Field(name)));
    }
    let is_sent = exists(&span, Input::Field(name.clone()), resolver);
    let [sent, earlier] = [Input::Field(name.clone()), Input::Previous(name)]
        .map(|input| resolver.optional(implied(&span), input));
    Node::call(span, &LATEST, vec![is_sent, sent, earlier])
}

static LATEST: Function = Function::lazy("latest", |nodes, evaluator| {
    let is_sent = evaluator.evaluate(&nodes[0])? == Value::Bool(true);
    evaluator.evaluate(&nodes[if is_sent { 1 } else { 2 }])
})
.lowers(Lowering::If);

pub fn is_latest(function: &Function) -> bool {
    std::ptr::eq(function, &LATEST)
}

/// Makes a null from `latest`, `lookup` or `interval` an error, where it would count as 0 and could raise an alarm.
pub fn refuse_null(operand: &mut Node, schema: &Schema) {
    match &mut operand.kind {
        Kind::Call(_, arguments) => arguments
            .iter_mut()
            .for_each(|argument| refuse_null(argument, schema)),
        Kind::Read(read) => {
            let what = match schema.input(read.slot) {
                Input::Field(name) | Input::Previous(name) => name.clone(),
                Input::Interval(calculator, field) => {
                    eco_format!("interval('{calculator}', '{field}')")
                }
                Input::Call(call) => match &call.callee {
                    Callee::Lookup { source, field } => {
                        eco_format!("lookup('{source}', …, '{field}')")
                    }
                    _ => return,
                },
                _ => return,
            };
            (read.missing, read.null_is_absent) =
                (Some(Fault::about(Tag::Missing, what, "has no value")), true);
        }
        _ => {}
    }
}

fn age(span: Span, arguments: Vec<Node>, resolver: &mut Resolver) -> Expanded {
    not_on_a_board(&span, resolver)?;
    require(
        resolver.setting.subject == Subject::Message,
        &span,
        "`age` needs a device's earlier messages, which are not known here",
    )?;
    let name = name(&arguments[0], "a field's name")?;
    let now = resolver.required(implied(&span), "timestamp");
    let then = required(
        implied(&span),
        Input::PreviousTime(name.clone()),
        no_history(&name),
        resolver,
    );
    Node::call(span, &AGE, vec![now, then])
}

static AGE: Function = Function::eager("age", |values, _| {
    match (values[0].as_number(), values[1].as_number()) {
        (Some(now), Some(then)) => finite(now - then),
        _ => Err(Fault::expected("a time in seconds", &values[0])),
    }
})
.lowers(Lowering::HostOptional(|times, _| times[0] - times[1]));

fn changed(span: Span, arguments: Vec<Node>, resolver: &mut Resolver) -> Expanded {
    not_on_a_board(&span, resolver)?;
    require(
        resolver.setting.subject != Subject::Event,
        &span,
        "`changed` needs a device's earlier messages, which are not known here",
    )?;
    let name = name(&arguments[0], "a field's name")?;
    let both = [Input::Field(name.clone()), Input::Previous(name)];
    let mut parts = vec![exists(&span, Input::IsLate, resolver)];
    parts.extend(both.clone().map(|input| exists(&span, input, resolver)));
    parts.extend(both.map(|input| resolver.optional(implied(&span), input)));
    Node::call(span, &CHANGED, parts)
}

static CHANGED: Function = Function::eager("changed", |values, _| {
    let [is_late, is_sent, was_sent] = [0, 1, 2].map(|index| values[index] == Value::Bool(true));
    if is_late {
        return Err(Fault::new(
            Tag::Missing,
            "a late message has no previous values",
        ));
    }
    Ok((is_sent && !(was_sent && identical(&values[3], &values[4]))).into())
});

fn lookup(span: Span, mut arguments: Vec<Node>, resolver: &mut Resolver) -> Expanded {
    require(
        resolver.setting.site != Site::Elsewhere,
        &span,
        "`lookup` stands only in rules, computed fields and groups",
    )?;
    let (source, field) = (
        name(&arguments[0], "a source's name")?,
        name(&arguments[2], "a field's name")?,
    );
    let id = argument_of(arguments.swap_remove(1), resolver)?;
    let fault = Fault::new(
        Tag::Missing,
        "the id that `lookup` is given is absent or fails",
    );
    Ok(read_call(
        span,
        Callee::Lookup { source, field },
        id,
        fault,
        resolver,
    ))
}
