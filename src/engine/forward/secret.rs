//! Values that must not reach a log.

use std::fmt;

use crate::lang::text::{json_escaped, url_encoded};

/// Starring shorter text would garble what is around it, and give it away.
const LEAST_SECRET_BYTES: usize = 4;

/// Prints as `<secret>`, so that whatever holds one can derive `Debug`.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret<T = String>(T);

impl<T> Secret<T> {
    pub fn new(value: T) -> Secret<T> {
        Secret(value)
    }

    pub fn expose(&self) -> &T {
        &self.0
    }
}

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("<secret>")
    }
}

/// Text with stars in place of each secret, also where that is escaped for JSON or a URL.
pub fn starred(text: &str, secrets: &[Secret]) -> String {
    let secrets = secrets
        .iter()
        .map(Secret::expose)
        .filter(|secret| secret.len() >= LEAST_SECRET_BYTES);
    let mut forms: Vec<String> = secrets
        .flat_map(|secret| {
            [
                secret.clone(),
                json_escaped(secret),
                json_escaped(secret).replace('/', "\\/"),
                url_encoded(secret).into_owned(),
            ]
        })
        .collect();
    // One secret may be part of another.
    forms.sort_by_key(|form| std::cmp::Reverse(form.len()));
    forms
        .iter()
        .fold(text.into(), |text, form| text.replace(form, "***"))
}
