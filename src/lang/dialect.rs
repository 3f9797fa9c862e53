//! The dialects, and what sets each apart.

use std::fmt;

use super::resolver::Resolver;
use super::tree::Node;
use super::{Diagnostic, Fault, Function, Group, Value};

/// An expression language.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// flespi's expressions: C's operators over a message's fields.
    #[default]
    Flespi,
    /// FiestaBoard's formulas, which read like a spreadsheet's.
    Board,
    /// Text Blaze's formulas, with lists and anonymous functions.
    Blaze,
}

/// All that the core knows of a dialect.
pub struct Grammar {
    pub name: &'static str,
    pub parse: fn(&str, &mut Resolver) -> Result<Node, Diagnostic>,
    /// Whether a value passes as a condition.
    pub condition: fn(&Value) -> Result<bool, Fault>,
    /// Casts its one argument as the dialect's arithmetic does.
    pub to_number: &'static Function,
    /// Booleans, numbers and null never stand for one another, and a null field is absent.
    pub strict: bool,
    pub groups: &'static [&'static Group],
}

/// A function, as the lists for users give it.
#[derive(serde::Serialize)]
pub struct Listing {
    pub dialect: Dialect,
    pub name: &'static str,
    pub category: &'static str,
    pub signature: &'static str,
    pub summary: &'static str,
    pub example: &'static str,
    pub result: &'static str,
}

impl Dialect {
    pub(crate) const ALL: &[Dialect] = &[Dialect::Flespi, Dialect::Board, Dialect::Blaze];

    pub(crate) fn grammar(self) -> &'static Grammar {
        match self {
            Dialect::Flespi => &super::flespi::GRAMMAR,
            Dialect::Board => &super::board::GRAMMAR,
            Dialect::Blaze => &super::blaze::GRAMMAR,
        }
    }

    /// Its own groups of functions, then those that every dialect shares.
    pub(crate) fn groups(self) -> impl Iterator<Item = &'static Group> {
        let own = self.grammar().groups.iter().copied();
        own.chain(super::shared::groups(self))
    }

    pub(crate) fn functions(self) -> impl Iterator<Item = &'static Function> {
        self.groups().flat_map(|group| group.functions)
    }

    /// The first function of that name which takes so many arguments, else any of that name.
    pub(crate) fn function(self, name: &str, arguments: usize) -> Option<&'static Function> {
        let named = self.functions().filter(|function| function.name() == name);
        named.min_by_key(|function| !function.accepts(arguments))
    }

    /// The same fault, with help for a function that this dialect lacks: the nearest name, or the dialect that has it.
    pub(crate) fn help_with_function(self, name: &str, fault: Diagnostic) -> Diagnostic {
        let has = |dialect: Dialect| {
            dialect
                .functions()
                .find(|function| function.name().eq_ignore_ascii_case(name))
        };
        let fault = fault.help(format!(
            "`telerule functions --dialect {self}` lists them all"
        ));
        let near = super::nearest(name, self.functions().map(Function::name));
        let elsewhere = Dialect::ALL
            .iter()
            .find_map(|other| Some((other, has(*other)?)));
        match (elsewhere.filter(|_| has(self).is_none()), near) {
            (Some((other, function)), near) => {
                let near = near
                    .map(|near| format!("did you mean `{near}`? "))
                    .unwrap_or_default();
                fault.help(format!("{near}`{}` is a function of the {other} dialect: set dialect = \"{other}\" to use it", function.name()))
            }
            (None, Some(near)) => fault.help(format!("did you mean `{near}`?")),
            (None, None) => fault,
        }
    }

    pub(crate) fn listings(self) -> impl Iterator<Item = Listing> {
        self.groups().flat_map(move |group| {
            group.functions.iter().map(move |function| Listing {
                dialect: self,
                name: function.name(),
                category: group.category,
                signature: function.signature,
                summary: function.summary,
                example: function.example.0,
                result: function.example.1,
            })
        })
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.grammar().name)
    }
}
