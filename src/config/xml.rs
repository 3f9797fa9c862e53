//! What the readers of GPX and KML share. Elements go by their local names, since files differ in their namespaces.

use roxmltree::{Document, Node, ParsingOptions};

use crate::lang::Diagnostic;

/// The parser recurses for each level.
const MAX_DEPTH: usize = 100;

pub fn is_xml(start: &[u8]) -> bool {
    let start = start.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(start);
    matches!(
        start.trim_ascii_start(),
        [b'<', b'?' | b'!' | b'a'..=b'z' | b'A'..=b'Z', ..]
    )
}

/// Refuses, by its name, a document whose outermost element is not `root`.
pub fn parse<'a>(source: &'a str, root: &str) -> Result<Document<'a>, Diagnostic> {
    if depth(source) > MAX_DEPTH {
        return Err(Diagnostic::new(0..0, "this XML nests too deeply"));
    }
    let options = ParsingOptions {
        allow_dtd: true,
        ..ParsingOptions::default()
    };
    // XML allows nothing before its declaration, and people leave an empty line there.
    let document = Document::parse_with_options(source.trim_start(), options)
        .map_err(|fault| Diagnostic::new(0..0, format!("this is not well-formed XML: {fault}")))?;
    let found = document.root_element().tag_name().name();
    if !found.eq_ignore_ascii_case(root) {
        let wanted = root.to_uppercase();
        return Err(Diagnostic::new(
            0..0,
            format!("this is XML of the kind `{found}`, not {wanted}"),
        )
        .help(format!("export it as {wanted}")));
    }
    Ok(document)
}

/// At least the depth of the elements. Comments and character data, which may hold HTML, do not count.
fn depth(mut rest: &str) -> usize {
    let (mut depth, mut deepest) = (0usize, 0);
    while let Some((_, tag)) = rest.split_once('<') {
        let closing = match tag {
            _ if tag.starts_with("![CDATA[") => "]]>",
            _ if tag.starts_with("!--") => "-->",
            _ => ">",
        };
        let inside;
        (inside, rest) = tag.split_once(closing).unwrap_or_default();
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.starts_with(['!', '?']) && !inside.ends_with('/') {
            depth += 1;
        }
        deepest = deepest.max(depth);
    }
    deepest
}

pub fn children<'a, 'i>(node: Node<'a, 'i>, name: &'a str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children()
        .filter(move |child| child.tag_name().name() == name)
}

pub fn descendants<'a, 'i>(
    node: Node<'a, 'i>,
    name: &'a str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    node.descendants()
        .filter(move |child| child.tag_name().name() == name)
}

/// The text of the first child with that name.
pub fn text_of<'a>(node: Node<'a, '_>, name: &'a str) -> Option<&'a str> {
    Some(children(node, name).next()?.text()?.trim())
}
