//! The functions that reach beyond the message: history, metadata, the clock and places.

use super::fault::finite;
use super::function::Lowering;
use super::interpreter::Evaluator;
use super::resolver::{Resolver, no_history};
use super::tree::{Kind, Node};
use super::{Diagnostic, Fault, Function, Group, Input, Outcome, Span, Subject, Tag, Value, geo};

pub static TELEMETRY: Group = Group {
    category: "telemetry",
    functions: &[
        Function::expand("exists(name)", |span, arguments, resolver| match arguments[0].as_text() {
            Some(name) => Ok(Node::leaf(span, Kind::Exists(resolver.schema.field(name)))),
            None => by_name(span, &EXISTS_BY_NAME, Input::AllFields, arguments, resolver),
        })
        .doc("Whether the message has the field, even as null.", "exists(\"rpm\")", "false"),
        Function::expand("previous(name)", |span, mut arguments, resolver| match arguments[0].as_text() {
            _ if resolver.setting.subject == Subject::Event => Ok(Node::constant(span, Value::Null)),
            Some(name) => Ok(resolver.optional(span, Input::Previous(name.into()))),
            None => {
                arguments.push(Node::constant(span.clone(), false));
                by_name(span, &PREVIOUS_BY_NAME, Input::AllPrevious, arguments, resolver)
            }
        })
        .doc("The last value that the device sent for the field, or null.", "previous(\"rpm\")", "null"),
        Function::expand("metadata(path)", |span, arguments, resolver| match arguments[0].as_text() {
            Some(path) => Ok(resolver.optional(span, Input::Metadata(path.into()))),
            None => by_name(span, &VALUE_BY_NAME, Input::AllMetadata, arguments, resolver),
        })
        .doc("The device's metadata, by key or `/` path, or null.", "metadata(\"/driver/name\")", "null"),
        Function::expand("now()", |span, _, resolver| Ok(resolver.optional(span, Input::Now))).doc(
            "The current time, in UNIX seconds.",
            "now() > 1700000000",
            "true",
        ),
        Function::eager("distance(lat1, lon1, lat2, lon2)", |arguments, _| {
            let mut numbers = [0.0; 4];
            for (number, argument) in numbers.iter_mut().zip(arguments) {
                *number = super::flespi::cast::number(argument)?;
            }
            finite(distance(&numbers)).map_err(|_| NOT_ON_EARTH)
        })
        .lowers(Lowering::Host(|numbers, _| distance(numbers)))
        .doc("Kilometres between two places.", "round(distance(0, 0, 0, 1))", "111"),
        Function::expand("mileage()", |span, _, resolver| {
            if resolver.setting.subject == Subject::Event {
                return Node::call(span, &NO_HISTORY_HERE, Vec::new());
            }
            let present = geo::POSITION.map(|name| Input::Field(name.into()));
            let inputs = present.into_iter().chain((0..3).map(Input::LastPosition));
            Node::call(span.clone(), &MILEAGE, inputs.map(|input| implied(&span, input, resolver)).collect())
        })
        .doc("Kilometres since the device's last position; 0 at its first.", "mileage()", "0"),
        Function::expand("geofence([field])", |span, arguments, resolver| {
            at_position(span, &GEOFENCE, arguments, resolver)
        })
        .doc(
            "The name, or another field, of the geofence that holds the position; null outside all.",
            "geofence()",
            "null",
        ),
        Function::expand("geofences([field])", |span, arguments, resolver| {
            at_position(span, &GEOFENCES, arguments, resolver)
        })
        .doc("The same for every geofence that holds the position, by priority.", "geofences()", "[]"),
    ],
};

const NOT_ON_EARTH: Fault = Fault::new(
    Tag::Number,
    "a latitude is beyond 90 or a longitude beyond 180",
);
const NO_POSITION: Fault = Fault::new(
    Tag::Missing,
    "there is no valid `position.latitude` and `position.longitude`",
);

fn distance(numbers: &[f64]) -> f64 {
    geo::distance((numbers[0], numbers[1]), (numbers[2], numbers[3]))
}

fn mileage(numbers: &[f64]) -> f64 {
    geo::mileage(
        [numbers[0], numbers[1], numbers[2]],
        [numbers[3], numbers[4], numbers[5]],
    )
}

/// An input that a call reads without naming it. Its empty span keeps it out of explanations.
fn implied(call: &Span, input: Input, resolver: &mut Resolver) -> Node {
    resolver.optional(call.start..call.start, input)
}

/// A look-up whose name is known only at run time, and so needs all of `whole`.
pub fn by_name(
    span: Span,
    function: &'static Function,
    whole: Input,
    mut arguments: Vec<Node>,
    resolver: &mut Resolver,
) -> Result<Node, Diagnostic> {
    arguments.insert(0, implied(&span, whole, resolver));
    Node::call(span, function, arguments)
}

fn name<'a>(value: &'a Value, evaluator: &mut Evaluator) -> Result<&'a str, Fault> {
    let name = value
        .as_text()
        .ok_or_else(|| Fault::expected("a name in quotes", value))?;
    // Each dot is tried as the end of a key.
    evaluator.spend_steps(name.len().saturating_mul(name.matches('.').count() + 1) / 64)?;
    Ok(name)
}

static EXISTS_BY_NAME: Function = Function::eager("exists", |values, evaluator| {
    Ok(values[0]
        .field(name(&values[1], evaluator)?)
        .is_some()
        .into())
});

pub static VALUE_BY_NAME: Function = Function::eager("lookup", |values, evaluator| {
    Ok(values[0]
        .at(name(&values[1], evaluator)?)
        .cloned()
        .unwrap_or_default())
});

/// Its third argument says whether having no history is an error.
pub static PREVIOUS_BY_NAME: Function = Function::eager("previous", |values, evaluator| {
    let name = name(&values[1], evaluator)?;
    match values[0].field(name) {
        None if values[2] == Value::Bool(true) => Err(no_history(name)),
        found => Ok(found.cloned().unwrap_or_default()),
    }
});

pub static NO_HISTORY_HERE: Function = Function::eager("history", |_, _| {
    Err(Fault::new(
        Tag::Missing,
        "a filter or a webhook has no history",
    ))
});

static MILEAGE: Function = Function::eager("mileage", |values, _| {
    let numbers: [f64; 6] =
        std::array::from_fn(|index| values[index].as_number().unwrap_or(f64::NAN));
    finite(mileage(&numbers)).map_err(|_| NO_POSITION)
})
.lowers(Lowering::HostOptional(|numbers, _| mileage(numbers)));

fn at_position(
    span: Span,
    function: &'static Function,
    mut arguments: Vec<Node>,
    resolver: &mut Resolver,
) -> Result<Node, Diagnostic> {
    if arguments.is_empty() {
        arguments.push(Node::constant(span.clone(), "name"));
    }
    for name in &geo::POSITION[..2] {
        arguments.push(match resolver.setting.subject {
            Subject::Interval => Node::constant(span.clone(), Value::Null),
            _ => implied(&span, Input::Field((*name).into()), resolver),
        });
    }
    Node::call(span, function, arguments)
}

fn visit_geofences(
    values: &[Value],
    evaluator: &mut Evaluator,
    mut visit: impl FnMut(Value),
) -> Result<(), Fault> {
    let field = name(&values[0], evaluator)?;
    let (latitude, longitude) = values[1]
        .as_number()
        .zip(values[2].as_number())
        .filter(|(latitude, longitude)| geo::is_position(*latitude, *longitude))
        .ok_or(NO_POSITION)?;
    if let Some(places) = evaluator.env.places {
        places.containing(latitude, longitude, &mut |place| {
            visit(place.at(field).cloned().unwrap_or_default())
        });
    }
    Ok(())
}

static GEOFENCE: Function = Function::eager("geofence", |values, evaluator| -> Outcome {
    let mut best = None;
    visit_geofences(values, evaluator, |found| _ = best.get_or_insert(found))?;
    Ok(best.unwrap_or_default())
});

static GEOFENCES: Function = Function::eager("geofences", |values, evaluator| {
    let mut all = Vec::new();
    visit_geofences(values, evaluator, |found| all.push(found))?;
    evaluator.spend_bytes(size_of_val(all.as_slice()))?;
    Ok(all.into())
});
