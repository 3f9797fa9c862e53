//! `tiles` and `tiles_credit` under `[http]`

use url::{Host, Url};

use super::Entry;
use super::settings::known;

const EXAMPLE: &str = "write such as \"https://tiles.example.com/{z}/{x}/{y}.png\"";
const PLACEHOLDERS: [&str; 3] = ["{z}", "{x}", "{y}"];

/// The console's base map, which the browser fetches.
#[derive(Clone, Debug, PartialEq, serde::Serialize, utoipa::ToSchema)]
pub struct Tiles {
    /// With `{z}`, `{x}` and `{y}`.
    url: String,
    /// Shown in the map's corner.
    credit: Option<String>,
    /// All that the content security policy lets in.
    #[serde(skip)]
    pub origin: String,
}

impl Tiles {
    pub(super) fn read(tiles: Option<&Entry>, credit: Option<&Entry>) -> Option<Tiles> {
        let Some(entry) = tiles else {
            return credit?.error(
                "there is no base map to give credit for",
                "set `tiles` too, or remove this",
            );
        };
        let url = known(entry)?;
        match origin(&url) {
            Ok(origin) => Some(Tiles {
                url,
                credit: credit.and_then(Entry::text).map(Into::into),
                origin,
            }),
            Err(cause) => entry.error(cause, EXAMPLE),
        }
    }
}

fn origin(template: &str) -> Result<String, &'static str> {
    if !PLACEHOLDERS.iter().all(|it| template.contains(it)) {
        return Err("the address of a tile needs `{z}`, `{x}` and `{y}`");
    }
    let filled = |number| {
        PLACEHOLDERS
            .iter()
            .fold(template.to_owned(), |text, it| text.replace(it, number))
    };
    if filled("0").contains(['{', '}']) {
        return Err("only `{z}`, `{x}` and `{y}` are filled in");
    }
    let parse = |number| {
        Url::parse(&filled(number))
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
    };
    let (url, other) = parse("1")
        .zip(parse("2"))
        .ok_or("this is not an HTTP URL")?;
    // A content security policy can name no other kind of host, and some signs would end its directive.
    let is_plain = |name: &str| {
        name.bytes()
            .all(|it| it.is_ascii_alphanumeric() || b".-".contains(&it))
    };
    match url.host() {
        _ if url.origin() != other.origin() => Err("all tiles must come from one host"),
        _ if !url.username().is_empty() || url.password().is_some() => {
            Err("a browser loads no image from a URL with a user or a password")
        }
        Some(Host::Domain(name)) if is_plain(name) => Ok(url.origin().ascii_serialization()),
        Some(Host::Ipv4(_)) => Ok(url.origin().ascii_serialization()),
        _ => {
            Err("the host must be an IPv4 address, or a name of letters, digits, dots and hyphens")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_plain_host_is_taken_from_the_address() {
        for (template, expected) in [
            (
                "https://Tiles.example.com/{z}/{x}/{y}.png?key=k",
                Ok("https://tiles.example.com"),
            ),
            (
                "http://127.0.0.1:8080/{z}/{y}/{x}",
                Ok("http://127.0.0.1:8080"),
            ),
            ("https://example.com/{z}/{x}.png", Err("needs")),
            ("https://{s}.example.com/{z}/{x}/{y}.png", Err("only")),
            ("https://t{z}.example.com/{x}/{y}.png", Err("one host")),
            ("file:///{z}/{x}/{y}.png", Err("not an HTTP URL")),
            ("https://me:pw@example.com/{z}/{x}/{y}", Err("password")),
            ("https://example.com;script-src/{z}/{x}/{y}", Err("letters")),
            ("https://*.example.com/{z}/{x}/{y}", Err("letters")),
        ] {
            match (origin(template), expected) {
                (Ok(origin), Ok(expected)) => assert_eq!(origin, expected),
                (Err(cause), Err(part)) => assert!(cause.contains(part), "{template}: {cause}"),
                (found, _) => panic!("{template}: {found:?}"),
            }
        }
    }
}
