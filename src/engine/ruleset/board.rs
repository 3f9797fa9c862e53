//! A board as it was configured, and all that it reads.

use ecow::EcoString;

use crate::board::Template;
use crate::lang::{Input, Schema, Slot};

#[derive(Clone, Debug)]
pub struct Board {
    pub name: EcoString,
    pub template: Template,
    /// The source whose devices get one each.
    pub each: Option<usize>,
    /// The least seconds between two frames.
    pub every: f64,
    /// Whether a physical board shows it too.
    pub has_display: bool,
    pub needs: Needs,
}

/// All that a board reads.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// Of its own device: `message.*`, `metadata.*`, `rule.<name>` and `interval.<calculator>.*`.
    pub message: Fields,
    pub metadata: bool,
    pub rules: Vec<EcoString>,
    pub intervals: Vec<EcoString>,
    /// Shared by all its devices: `<source>.<device>.*` and `devices.<source>`, `rules.<name>.count`, and the time.
    pub watches: Vec<Watch>,
    pub counts: Vec<EcoString>,
    pub clock: bool,
}

/// Fields of one of a source's devices, or of them all.
#[derive(Clone, Debug)]
pub struct Watch {
    pub source: usize,
    pub device: Option<EcoString>,
    pub fields: Fields,
}

/// Some of a source's fields. Naming one here makes the source remember it.
#[derive(Clone, Debug, Default)]
pub struct Fields {
    pub(in crate::engine) named: Vec<(EcoString, Slot)>,
    /// The slot of every field, when a name is computed.
    pub(in crate::engine) all: Option<Slot>,
}

impl Fields {
    /// Adds whatever a path may lead to: it may be in lower case, and a number in it may index an array.
    pub fn add(&mut self, path: &str, schema: &mut Schema) {
        let indexes = path
            .match_indices('.')
            .filter(|(dot, _)| path[dot + 1..].starts_with(|c: char| c.is_ascii_digit()));
        for name in indexes.map(|(dot, _)| &path[..dot]).chain([path]) {
            for name in [name.into(), EcoString::from(name.to_lowercase())] {
                if self.named.iter().all(|(known, _)| *known != name) {
                    self.named.push((name.clone(), schema.field(&name)));
                }
            }
        }
    }

    /// The first path that leads to no value, in any of the ways that [`Fields::add`] allows for.
    pub(in crate::engine) fn lacking(&self, has: impl Fn(Slot) -> bool) -> Option<&str> {
        let present = self.named.iter().filter(|(_, slot)| has(*slot));
        let present = Vec::from_iter(present.map(|(name, _)| name.to_lowercase() + "."));
        let is_found = |name: &str| {
            present
                .iter()
                .any(|known| (name.to_lowercase() + ".").starts_with(&**known))
        };
        self.named
            .iter()
            .map(|(name, _)| name.as_str())
            .find(|name| !is_found(name))
    }

    pub fn add_all(&mut self, schema: &mut Schema) {
        schema.slot(Input::AllPrevious);
        self.all = Some(schema.slot(Input::AllFields));
    }
}
