//! Windows over a device's messages, and aggregates over a group's members.
//!
//! The examples are evaluated on a device's first message.

use crate::lang::WindowFunction::{self, *};
use crate::lang::resolver::Resolver;
use crate::lang::tree::{Kind, Node, Read};
use crate::lang::{
    Aggregate, Callee, Diagnostic, EXACT_SAMPLES, Expr, Fault, Function, Group, Input, Length,
    Schema, Site, Span, StreamCall, Tag,
};

/// In seconds.
const LONGEST_WINDOW: f64 = 10.0 * 366.0 * 86400.0;

pub static WINDOWS: Group = Group {
    category: "windows, added by telerule",
    functions: &[
        Function::expand("avg_over(x, window)", |span, arguments, resolver| window(Avg, span, arguments, resolver))
            .doc("The mean of the samples.", r#"avg_over(position.latitude, "10m")"#, "54.7"),
        Function::expand("min_over(x, window)", |span, arguments, resolver| window(Min, span, arguments, resolver))
            .doc("The least sample.", r#"min_over(position.latitude, "1h")"#, "54.7"),
        Function::expand("max_over(x, window)", |span, arguments, resolver| window(Max, span, arguments, resolver))
            .doc("The greatest sample.", r#"max_over(position.latitude, 5)"#, "54.7"),
        Function::expand("median_over(x, window)", |span, arguments, resolver| window(Median, span, arguments, resolver))
            .doc("The middle sample, or the mean of the middle two.", r#"median_over(position.latitude, 5)"#, "54.7"),
        Function::expand("stddev_over(x, window)", |span, arguments, resolver| window(Stddev, span, arguments, resolver))
            .doc("The population's standard deviation.", r#"stddev_over(position.latitude, "10m")"#, "0"),
        Function::expand("sum_over(x, window)", |span, arguments, resolver| window(Sum, span, arguments, resolver))
            .doc("The sum of the samples; 0 with none.", r#"sum_over(rain, "1d")"#, "0"),
        Function::expand("count_over(condition, window)", |span, arguments, resolver| window(Count, span, arguments, resolver))
            .doc("How many samples pass.", r#"count_over(position.latitude > 50, 3)"#, "1"),
        Function::expand("slope_over(x, window)", |span, arguments, resolver| window(Slope, span, arguments, resolver))
            .doc("The least-squares slope, for each second. It needs two times.", r#"default(slope_over(fuel, "2h"), 0)"#, "0"),
        Function::expand("increase_over(x, window)", |span, arguments, resolver| window(Increase, span, arguments, resolver))
            .doc("The sum of a counter's steps. After a drop, the step is the new value.", r#"increase_over(pulses, "1h")"#, "0"),
        Function::expand("ago(x, window)", |span, arguments, resolver| window(Ago, span, arguments, resolver))
            .doc("The newest sample that is at least that old, or the one so many before the newest.", r#"default(ago(fuel, "10m"), 0)"#, "0"),
        Function::expand("time_over(condition, window)", |span, arguments, resolver| window(Time, span, arguments, resolver))
            .doc("The seconds of the window in which the last sample passed.", r#"time_over(position.latitude > 50, "1d")"#, "0"),
        Function::expand("since(condition)", |span, arguments, resolver| window(Since, span, arguments, resolver))
            .doc("0 while the last sample passes; else the seconds since the sample that ended that, or `timestamp` if none ever passed.", r#"since(position.latitude > 50)"#, "0"),
    ],
};

pub static AGGREGATES: Group = Group {
    category: "in a group's fields, added by telerule",
    functions: &[
        Function::expand("sum_of(x)", |span, arguments, resolver| {
            aggregate(Aggregate::Sum, span, arguments, resolver)
        })
        .doc(
            "The sum over the members; 0 with none.",
            r#"sum_of(litres)"#,
            "0",
        ),
        Function::expand("avg_of(x)", |span, arguments, resolver| {
            aggregate(Aggregate::Avg, span, arguments, resolver)
        })
        .doc(
            "The mean over the members.",
            r#"avg_of(position.latitude)"#,
            "54.7",
        ),
        Function::expand("min_of(x)", |span, arguments, resolver| {
            aggregate(Aggregate::Min, span, arguments, resolver)
        })
        .doc(
            "The least over the members.",
            r#"min_of(position.latitude)"#,
            "54.7",
        ),
        Function::expand("max_of(x)", |span, arguments, resolver| {
            aggregate(Aggregate::Max, span, arguments, resolver)
        })
        .doc(
            "The greatest over the members.",
            r#"max_of(position.latitude)"#,
            "54.7",
        ),
        Function::expand("count_of(condition)", |span, arguments, resolver| {
            aggregate(Aggregate::Count, span, arguments, resolver)
        })
        .doc(
            "How many members pass.",
            r#"count_of(position.latitude > 50)"#,
            "1",
        ),
        Function::expand("list_of(x)", |span, arguments, resolver| {
            aggregate(Aggregate::List, span, arguments, resolver)
        })
        .doc(
            "The members' values in the order of their ids, at most 1,000.",
            r#"list_of(position.latitude)"#,
            "[54.7]",
        ),
    ],
};

/// Refuses a call at a place that cannot have it.
pub(super) fn require(is_allowed: bool, call: &Span, fault: &str) -> Result<(), Diagnostic> {
    let help = "work it out under [source.fields], and read that field here";
    if is_allowed {
        Ok(())
    } else {
        Err(Diagnostic::new(call.clone(), fault).help(help))
    }
}

/// An argument that the engine evaluates by itself, once for each message.
pub(super) fn argument_of(root: Node, resolver: &Resolver) -> Result<Expr, Diagnostic> {
    let mut has_local = false;
    root.walk(&mut |node| has_local |= matches!(node.kind, Kind::Local(_)));
    require(
        !has_local,
        &root.span,
        "this argument is worked out once for each message, so it cannot use a loop's or a binding's names",
    )?;
    Ok(Expr {
        text: Default::default(),
        setting: resolver.setting,
        root,
    })
}

pub(super) fn read_call(
    span: Span,
    callee: Callee,
    argument: Expr,
    missing: Fault,
    resolver: &mut Resolver,
) -> Node {
    let call = StreamCall::new(callee, argument, resolver.schema);
    let slot = resolver.schema.slot(Input::Call(call.into()));
    Node::leaf(
        span,
        Kind::Read(Read {
            slot,
            missing: Some(missing),
            null_is_absent: false,
        }),
    )
}

fn refuse_quotes(argument: &Node) -> Result<(), Diagnostic> {
    match argument.as_text() {
        Some(text) => Err(Diagnostic::new(
            argument.span.clone(),
            "this is text, where an expression is expected",
        )
        .help(format!("write it without quotes: {text}"))),
        None => Ok(()),
    }
}

fn window(
    function: WindowFunction,
    span: Span,
    mut arguments: Vec<Node>,
    resolver: &mut Resolver,
) -> Result<Node, Diagnostic> {
    let is_allowed = matches!(
        resolver.setting.site,
        Site::Field | Site::GroupField | Site::Rule | Site::Trial
    );
    require(
        is_allowed,
        &span,
        "a window stands only in computed fields and rules",
    )?;
    refuse_quotes(&arguments[0])?;
    let length = arguments.get(1).map_or(Ok(Length::Samples(1)), length)?;
    let argument = argument_of(arguments.swap_remove(0), resolver)?;
    let fault = Fault::new(
        Tag::Missing,
        "the window has too few samples, or the message is late",
    );
    Ok(read_call(
        span,
        Callee::Window(function, length),
        argument,
        fault,
        resolver,
    ))
}

fn length(node: &Node) -> Result<Length, Diagnostic> {
    let help = format!(
        "write a duration in quotes, such as '10m', or a number of samples from 1 to {EXACT_SAMPLES}"
    );
    let fault = |message: &str| Diagnostic::new(node.span.clone(), message).help(help.clone());
    let Kind::Constant(constant) = &node.kind else {
        return Err(fault(
            "a window must be a constant, since its samples are kept for it",
        ));
    };
    match (constant.as_text(), constant.as_number()) {
        (Some(text), _) => {
            match humantime::parse_duration(text.trim()).map(|duration| duration.as_secs_f64()) {
                Ok(seconds @ 0.001..=LONGEST_WINDOW) => {
                    Ok(Length::Micros((seconds * 1e6).round() as i64))
                }
                Ok(_) => Err(fault("a window lasts from a millisecond to ten years")),
                Err(_) => Err(fault("this is not a duration")),
            }
        }
        (_, Some(count))
            if count.fract() == 0.0 && (1.0..=EXACT_SAMPLES as f64).contains(&count) =>
        {
            Ok(Length::Samples(count as usize))
        }
        _ => Err(fault("this is not a window's length")),
    }
}

fn aggregate(
    function: Aggregate,
    span: Span,
    mut arguments: Vec<Node>,
    resolver: &mut Resolver,
) -> Result<Node, Diagnostic> {
    if !matches!(resolver.setting.site, Site::GroupField | Site::Trial) {
        let help = "put it under the [group.fields] of a [[group]], and give the rule that group as its `source`";
        return Err(Diagnostic::new(span, "this stands only in a group's fields").help(help));
    }
    refuse_quotes(&arguments[0])?;
    let mut members = Schema::default();
    let argument =
        argument_of(arguments.swap_remove(0), resolver)?.moved(resolver.schema, &mut members, None);
    let needs_message = |input: &Input| match input {
        Input::Call(call) => !matches!(call.callee, Callee::Lookup { .. }),
        _ => *input == Input::Topic,
    };
    let fault =
        "a member is read over its last known values, where there is no window, topic or aggregate";
    require(
        !members.inputs().any(|(_, input)| needs_message(input)),
        &argument.root.span,
        fault,
    )?;
    let fault = Fault::new(Tag::Missing, "no member has a value");
    Ok(read_call(
        span,
        Callee::Aggregate(function, members),
        argument,
        fault,
        resolver,
    ))
}
