//! The names in `firing()`, `interval()` and `lookup()`, which can be checked only when everything has been read.

use ecow::EcoString;

use super::Entry;
use crate::engine::{Emit, RuleSet, Source};
use crate::lang::{Callee, Expr, Input, Schema};

#[derive(Clone, Debug, PartialEq)]
pub enum Reference {
    Rule(EcoString),
    Calculator(EcoString),
    Source(EcoString),
}

impl Reference {
    fn of(input: &Input) -> Option<Reference> {
        match input {
            Input::Firing(rule) => Some(Reference::Rule(rule.clone())),
            Input::Interval(calculator, _) => Some(Reference::Calculator(calculator.clone())),
            Input::Call(call) => match &call.callee {
                Callee::Lookup { source, .. } => Some(Reference::Source(source.clone())),
                _ => None,
            },
            _ => None,
        }
    }

    /// Those in an expression, and in the arguments of its calls.
    pub fn all_in(expr: &Expr, schema: &Schema) -> Vec<Reference> {
        let mut found = Vec::new();
        for input in expr.reads().into_iter().map(|slot| schema.input(slot)) {
            found.extend(Reference::of(input));
            if let Input::Call(call) = input {
                let own = if let Callee::Aggregate(_, members) = &call.callee {
                    members
                } else {
                    schema
                };
                found.extend(Reference::all_in(&call.argument, own));
            }
        }
        found
    }

    fn name(&self) -> &str {
        let (Reference::Rule(name) | Reference::Calculator(name) | Reference::Source(name)) = self;
        name
    }

    /// What it is a reference to, and the names that it may have in an expression of a source.
    fn choices<'a>(&self, source: &'a Source, rules: &'a RuleSet) -> (&'static str, Vec<&'a str>) {
        match self {
            Reference::Rule(_) => {
                // A group's expression is put to each of its members' sources, and need not name a rule of all.
                let siblings = source
                    .feeds
                    .iter()
                    .filter_map(|feed| rules.sources[feed.group].grouping.as_ref())
                    .flat_map(|it| &it.from);
                let all = siblings
                    .map(|index| &rules.sources[*index])
                    .chain([source])
                    .flat_map(|source| &source.rules);
                (
                    "`change` rule of this source",
                    all.filter(|rule| rule.emit == Emit::Change)
                        .map(|rule| rule.name.as_str())
                        .collect(),
                )
            }
            Reference::Calculator(_) => (
                "calculator of this source",
                source
                    .calculators
                    .list
                    .iter()
                    .map(|it| it.key.as_str())
                    .collect(),
            ),
            Reference::Source(_) => (
                "source",
                rules
                    .sources
                    .iter()
                    .map(|source| source.name.as_str())
                    .collect(),
            ),
        }
    }
}

/// `written` are the references, each with the entry that it stands in.
pub fn check(written: Vec<(Entry, Reference)>, rules: &RuleSet) {
    for source in &rules.sources {
        for reference in source
            .schema
            .inputs()
            .filter_map(|(_, input)| Reference::of(input))
        {
            let (what, choices) = reference.choices(source, rules);
            for (entry, _) in written
                .iter()
                .filter(|(_, it)| *it == reference && !choices.contains(&reference.name()))
            {
                entry.unknown::<()>(what, reference.name(), choices.iter().copied());
            }
        }
    }
}
