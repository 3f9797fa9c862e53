//! The declaration of a table's keys. Loading checks files against it, and the JSON Schema is made from it.

#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub kind: Kind,
    pub is_required: bool,
    /// For an editor's tooltip.
    pub about: &'static str,
}

/// Keys in parts, so that tables can share some.
pub type KeyParts = &'static [&'static [Key]];
/// Each value of `type`, with the keys that it allows.
pub type Types = &'static [(&'static str, &'static [Key])];

/// What a key's value may be.
#[derive(Clone, Copy)]
pub enum Kind {
    Anything,
    Text,
    Boolean,
    Number,
    Count,
    Seconds,
    Bytes,
    /// One of these words.
    Choice(fn() -> Vec<&'static str>),
    /// Text that is usually one of these words.
    Suggested(fn() -> Vec<&'static str>),
    Keys(KeyParts),
    /// A table with these keys, and those of its `type`.
    Typed(&'static [Key], Types),
    /// A table whose keys are the user's own.
    MapOf(&'static Kind),
    /// One, or a list of them.
    Each(&'static Kind),
    Either(&'static [Kind]),
}

pub const TEXTS: Kind = Kind::Each(&Kind::Text);
pub const DIALECT: Kind = Kind::Choice(|| words(&super::entry::dialects()));

/// The words of a table for [`super::Entry::choice`].
pub fn words<T>(choices: &[(&'static str, T)]) -> Vec<&'static str> {
    choices.iter().map(|(word, _)| *word).collect()
}

/// Declares keys, each as `"name": Kind => "what it is for"`. `required` may follow the name.
macro_rules! keys {
    ($($name:literal $($required:ident)?: $kind:expr => $about:literal,)*) => {{
        #[allow(unused_imports)]
        use $crate::config::keys::{DIALECT, Kind::*, TEXTS, words};
        &[$($crate::config::keys::Key {
            name: $name,
            kind: $kind,
            is_required: !stringify!($($required)?).is_empty(),
            about: $about,
        }),*]
    }};
}
pub(super) use keys;
