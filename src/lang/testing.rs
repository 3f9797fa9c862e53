//! What the dialects' unit tests share.

use super::{Dialect, Env, Expr, Fault, Inputs, Outcome, Schema, Setting, Site, Slots, Tag, Value};

/// The slots of a device's first message.
pub fn slots(schema: &Schema, message: &str) -> Slots {
    let message = Value::from_json(message).unwrap();
    Inputs {
        message,
        now: 1_800_000_000.0,
        ..Inputs::default()
    }
    .slots(schema)
}

/// A syntax error comes back as a fault with its message.
pub fn evaluate(dialect: Dialect, text: &str, message: &str) -> Outcome {
    let mut schema = Schema::default();
    let expr = Expr::compile(
        text,
        Setting {
            dialect,
            variables: true,
            site: Site::Trial,
            ..Setting::default()
        },
        &mut schema,
    );
    expr.map_err(|fault| Fault::described(Tag::Name, fault.to_string()))?
        .evaluate(&slots(&schema, message), Env::default())
}

/// What a Blaze template gives, with nothing escaped.
pub fn render(template: &str, message: &str) -> Result<String, String> {
    let mut schema = Schema::default();
    let template = super::blaze::Template::compile(template, Setting::default(), &mut schema);
    let template = template.map_err(|fault| format!("{:?} {fault}", fault.span))?;
    let pieces = template
        .render(&slots(&schema, message), Env::default())
        .map_err(|fault| fault.to_string())?;
    let printed = pieces.into_iter().map(|piece| match piece {
        super::blaze::Piece::Text(text) => Ok(text.to_owned()),
        super::blaze::Piece::Value { value, .. } => Ok(super::blaze::cast::printed(&value).into()),
        super::blaze::Piece::Absent(fault) => Err(fault.to_string()),
    });
    printed.collect()
}
