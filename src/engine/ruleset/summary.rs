//! A rule's `summary`: text with `%expression%` placeholders over its source's fields.

use crate::engine::forward::{Context, split};
use crate::lang::flespi::cast;
use crate::lang::{Diagnostic, Env, Expr, Schema, Setting, Slots};

/// A device's text may be of any length, and a summary is kept for as long as its alarm stands.
const MAX_BYTES: usize = 2048;

#[derive(Clone, Debug)]
pub struct Summary {
    pub text: String,
    /// Literal text, and the placeholder after it.
    parts: Vec<(String, Option<Expr>)>,
}

impl Summary {
    pub fn compile(
        text: &str,
        setting: Setting,
        schema: &mut Schema,
    ) -> Result<Summary, Diagnostic> {
        let mut parts = Vec::new();
        for (literal, placeholder) in split(text, Context::Text, &|span| text[span].to_owned())? {
            let expr = placeholder.map(|span| {
                Expr::compile(&text[span.clone()], setting, schema)
                    .map_err(|fault| fault.shifted(span.start))
            });
            parts.push((literal, expr.transpose()?));
        }
        Ok(Summary {
            text: text.into(),
            parts,
        })
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.parts.iter().filter_map(|(_, expr)| expr.as_ref())
    }

    /// Nothing, if a placeholder fails.
    pub fn render(&self, slots: &Slots, env: Env) -> Option<String> {
        let mut text = String::new();
        for (literal, expr) in &self.parts {
            text += literal;
            if let Some(expr) = expr {
                text += &cast::text(&expr.evaluate(slots, env).ok()?);
            }
        }
        text.truncate(text.floor_char_boundary(MAX_BYTES));
        text.shrink_to_fit();
        Some(text)
    }
}
