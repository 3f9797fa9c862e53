//! One expression by itself.

use serde::Deserialize;

use super::{Error, error};
use crate::lang::{Dialect, Env, Expr, Inputs, Schema, Setting, Severity, Site, Value};

/// A compiled expression. Its clock is the system's, and its zone is UTC.
///
/// ```
/// use serde_json::json;
/// use telerule::{Dialect, Expression};
///
/// let jump = Expression::compile("speed - previous('speed')", Dialect::Flespi)?;
/// assert_eq!(jump.evaluate_with(&json!({"speed": 80}), &json!({"speed": 50}), &json!({}))?, 30);
/// assert_eq!(jump.evaluate(&json!({})).unwrap_err().to_string(), "`speed` is absent");
/// # Ok::<(), telerule::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Expression {
    expr: Expr,
    schema: Schema,
}

impl Expression {
    /// The error underlines the place of the fault.
    pub fn compile(text: &str, dialect: Dialect) -> Result<Expression, Error> {
        let mut schema = Schema::default();
        let expr = Expr::compile(
            text,
            Setting {
                dialect,
                site: Site::Trial,
                ..Setting::default()
            },
            &mut schema,
        );
        Ok(Expression {
            expr: expr.map_err(|fault| error(fault.render(Severity::Error, text, None)))?,
            schema,
        })
    }

    /// Its value over a message from a device with no history and no metadata.
    pub fn evaluate(&self, message: &serde_json::Value) -> Result<serde_json::Value, Error> {
        self.evaluate_with(message, &serde_json::Value::Null, &serde_json::Value::Null)
    }

    /// Its value over a message, given the objects that `previous()` and `metadata()` read.
    pub fn evaluate_with(
        &self,
        message: &serde_json::Value,
        previous: &serde_json::Value,
        metadata: &serde_json::Value,
    ) -> Result<serde_json::Value, Error> {
        let [message, previous, metadata] =
            [message, previous, metadata].map(|json| Value::deserialize(json).map_err(error));
        let inputs = Inputs {
            message: message?,
            previous: previous?,
            metadata: metadata?,
            now: super::now(),
        };
        let env = Env {
            places: None,
            seed: fastrand::u64(..),
        };
        serde_json::to_value(
            self.expr
                .evaluate(&inputs.slots(&self.schema), env)
                .map_err(error)?,
        )
        .map_err(error)
    }
}
