//! Text with `%expression%` placeholders, or a Blaze template.

use super::envelope::{Formula, reads_position};
use super::escape::{Context, Escaper};
use super::secret::Secret;
use crate::engine::surroundings::Surroundings;
use crate::lang::blaze::{self, Piece};
use crate::lang::flespi::cast;
use crate::lang::{Diagnostic, Dialect, Fault, Schema, Setting, Span, Subject, Tag, Value};

#[derive(Clone, Debug)]
enum Part {
    /// It may hold what `${NAME}` stood for.
    Literal(Secret),
    Placeholder(Formula),
    /// A whole Blaze template, with its source.
    Blaze(blaze::Template, Schema, String),
}

#[derive(Clone, Debug)]
pub struct Template {
    parts: Vec<Part>,
    pub context: Context,
    /// A body's `${NAME}`s as they stand in its text, each with its value. They are escaped like other values.
    variables: Vec<(String, Secret)>,
    /// More characters to percent-encode in the values of a topic.
    pub escape: String,
}

/// How a template is read.
pub struct TemplateSetting<'a> {
    pub context: Context,
    pub expressions: Setting,
    /// Gives the literal text of a span. What it brings in for a `${NAME}` cannot be taken for a placeholder.
    pub literal: &'a dyn Fn(Span) -> String,
}

/// Two stray percent signs enclose text that is no expression. `rest` follows that text.
fn with_percent_hint(fault: Diagnostic, rest: &str) -> Diagnostic {
    if !rest.starts_with('%') {
        return fault;
    }
    let earlier = fault
        .help
        .as_ref()
        .map(|help| format!("{help}; "))
        .unwrap_or_default();
    fault.help(earlier + "if a `%` here is a percent sign, write it as `%%`")
}

impl Template {
    pub fn compile(text: &str, setting: TemplateSetting) -> Result<Template, Diagnostic> {
        let mut parts = Vec::new();
        for (literal, placeholder) in split(text, setting.context, setting.literal)? {
            parts.push(Part::Literal(Secret::new(literal)));
            if let Some(span) = placeholder {
                let formula = Formula::compile(&text[span.clone()], setting.expressions);
                parts.push(Part::Placeholder(formula.map_err(|fault| {
                    with_percent_hint(fault, &text[span.end..]).shifted(span.start)
                })?));
            }
        }
        Ok(Template {
            parts,
            context: setting.context,
            variables: Vec::new(),
            escape: String::new(),
        })
    }

    /// The body of a webhook or a route. Its values are escaped as its content type asks, or else as it looks.
    pub fn compile_body(
        text: &str,
        content_type: Option<&str>,
        setting: Setting,
    ) -> Result<Template, Diagnostic> {
        let mut body = match setting.dialect {
            Dialect::Blaze => Template::compile_blaze(text, setting),
            _ => Template::compile(
                text,
                TemplateSetting {
                    context: Context::Text,
                    expressions: setting,
                    literal: &|span| text[span].into(),
                },
            ),
        }?;
        let skeleton = body.skeleton("0");
        let is_within = |open, close| {
            skeleton
                .trim()
                .strip_prefix(open)
                .and_then(|rest| rest.strip_suffix(close))
        };
        let looks_like_json = is_within('{', '}')
            .is_some_and(|members| members.trim_start().starts_with('"'))
            || is_within('[', ']')
                .is_some_and(|items| !items.trim_start().starts_with(char::is_alphabetic));
        body.context = match content_type {
            Some(kind) if kind.contains("json") || looks_like_json => Context::Json,
            Some(kind) if kind.contains("x-www-form-urlencoded") => Context::Url,
            None if looks_like_json || matches!(text, "%payload%" | "{=payload}") => Context::Json,
            _ => Context::Text,
        };
        Ok(body)
    }

    fn compile_blaze(text: &str, setting: Setting) -> Result<Template, Diagnostic> {
        let mut schema = Schema::default();
        let template = blaze::Template::compile(
            text,
            Setting {
                subject: Subject::Event,
                ..setting
            },
            &mut schema,
        )?;
        Ok(Template {
            parts: vec![Part::Blaze(template, schema, text.into())],
            context: Context::Text,
            variables: Vec::new(),
            escape: String::new(),
        })
    }

    /// Gives each `${NAME}` in the author's own text a value.
    pub fn with_variables(self, variables: Vec<(String, Secret)>) -> Template {
        Template { variables, ..self }
    }

    fn write_literal(&self, mut text: &str, escaper: &mut Escaper) {
        while let Some((at, written, value)) = self
            .variables
            .iter()
            .filter_map(|(written, value)| Some((text.find(written)?, written, value.expose())))
            .min_by_key(|(at, ..)| *at)
        {
            escaper.literal(&text[..at]);
            escaper.value(&value.as_str().into(), value, None);
            text = &text[at + written.len()..];
        }
        escaper.literal(text);
    }

    /// The text with `filler` in place of each placeholder, for checks at load.
    pub fn skeleton(&self, filler: &str) -> String {
        let parts = self.parts.iter().map(|part| match part {
            Part::Literal(text) => text.expose().as_str(),
            Part::Placeholder(_) => filler,
            Part::Blaze(_, _, source) => source,
        });
        parts.collect()
    }

    /// What each of its expressions reads.
    pub(super) fn schemas(&self) -> impl Iterator<Item = &Schema> {
        self.parts.iter().filter_map(|part| match part {
            Part::Literal(_) => None,
            Part::Placeholder(formula) => Some(formula.schema()),
            Part::Blaze(_, schema, _) => Some(schema),
        })
    }

    pub(super) fn reads_position(&self) -> bool {
        self.schemas().any(reads_position)
    }

    /// Fails if a value is absent.
    pub fn render(&self, names: &Value, around: &Surroundings) -> Result<String, Fault> {
        let mut absent = Vec::new();
        let text = self.render_leniently(names, around, &mut absent)?;
        absent.into_iter().next().map_or(Ok(text), Err)
    }

    /// An absent value is empty text, or null outside a JSON string, and is added to `absent`.
    pub fn render_leniently(
        &self,
        names: &Value,
        around: &Surroundings,
        absent: &mut Vec<Fault>,
    ) -> Result<String, Fault> {
        let mut escaper = Escaper::new(self.context);
        for part in &self.parts {
            match part {
                Part::Literal(text) => self.write_literal(text.expose(), &mut escaper),
                Part::Placeholder(formula) => match formula.evaluate(names, around) {
                    Ok(value) => {
                        let start = escaper.output.len();
                        escaper.value(&value, &cast::text(&value), formula.expr.outermost_call());
                        escaper.escape_listed_from(start, &self.escape);
                    }
                    Err(fault) if fault.tag == Tag::Missing => {
                        escaper.absent();
                        absent.push(fault);
                    }
                    Err(fault) => return Err(fault),
                },
                Part::Blaze(template, schema, _) => {
                    for piece in template.render(&around.slots_over(names, schema), around.env())? {
                        match piece {
                            Piece::Text(text) => self.write_literal(text, &mut escaper),
                            Piece::Absent(fault) => {
                                escaper.absent();
                                absent.push(fault);
                            }
                            Piece::Value { value, is_encoded } => {
                                escaper.value(
                                    &value,
                                    &blaze::cast::printed(&value),
                                    is_encoded.then_some("urlencode"),
                                );
                            }
                        }
                    }
                }
            }
        }
        Ok(escaper.output)
    }
}

/// Each run of literal text, as `literal_of` reads it, with the place of the expression that follows it.
pub fn split(
    text: &str,
    context: Context,
    literal_of: &dyn Fn(Span) -> String,
) -> Result<Vec<(String, Option<Span>)>, Diagnostic> {
    let (mut parts, mut literal, mut rest) = (Vec::new(), String::new(), text);
    while let Some((before, after)) = rest.split_once('%') {
        let start = text.len() - after.len();
        literal += &literal_of(start - 1 - before.len()..start - 1);
        if after.starts_with('%') || (context == Context::Url && starts_with_encoded_byte(after)) {
            literal.push('%');
            rest = after.strip_prefix('%').unwrap_or(after);
            continue;
        }
        let length = placeholder_length(after).ok_or_else(|| {
            Diagnostic::new(start - 1..start, "this placeholder is never closed")
                .help("end it with `%`, or write `%%` for a percent sign")
        })?;
        let inner = after[..length]
            .strip_prefix('{')
            .and_then(|inner| inner.strip_suffix('}'));
        let braces = usize::from(inner.is_some());
        parts.push((
            std::mem::take(&mut literal),
            Some(start + braces..start + length - braces),
        ));
        rest = &after[length + 1..];
    }
    parts.push((
        literal + &literal_of(text.len() - rest.len()..text.len()),
        None,
    ));
    Ok(parts)
}

/// As in `%20`, `%2f` or `%C3`. No name starts so.
fn starts_with_encoded_byte(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'9' | b'A'..=b'F', second, ..] if second.is_ascii_hexdigit())
}

/// Up to the first `%` outside strings, parentheses and brackets.
fn placeholder_length(text: &str) -> Option<usize> {
    let (mut depth, mut quote) = (0usize, None);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match (quote, byte) {
            (Some(_), b'\\') => _ = bytes.next(),
            (Some(open), _) => quote = quote.filter(|_| byte != open),
            (None, b'"' | b'\'') => quote = Some(byte),
            (None, b'(' | b'[') => depth += 1,
            (None, b')' | b']') => depth = depth.saturating_sub(1),
            (None, b'%') if depth == 0 => return Some(at),
            (None, _) => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::forward::Envelope;

    fn compile(text: &str, context: Context) -> Result<Template, Diagnostic> {
        let literal = &|span: Span| text[span].replace("${KEY}", "50%topic%");
        Template::compile(
            text,
            TemplateSetting {
                context,
                expressions: Setting::default(),
                literal,
            },
        )
    }

    #[test]
    fn values_are_escaped_for_the_place_that_they_fall_in() {
        let payload = br#"{"text": "a\"b/+#%\n", "n": 7, "object": {"k": "v"}}"#;
        let names = Envelope::new("fleet/van 1", payload, &[], 5.0).names(&[]);
        for (context, template, expected) in [
            (Context::Topic, "out/%text%", "out/a\"b%2F%2B%23%25%0A"),
            (
                Context::Url,
                "/%topics[1]%?q=%text%",
                "/van%201?q=a%22b%2F%2B%23%25%0A",
            ),
            (
                Context::Url,
                "/a%20b%2fc/%urlencode(topics[1])%",
                "/a%20b%2fc/van%201",
            ),
            (Context::Url, "/%strescape(topics[1])%", "/van%201"),
            (
                Context::Header,
                "${KEY} %payload.text%",
                "50%topic% a\"b/+#% ",
            ),
            (
                Context::Json,
                r#"["%text%", %text%, %n%]"#,
                r#"["a\"b/+#%\n", "a\"b/+#%\n", 7]"#,
            ),
            (
                Context::Json,
                r#"["%strescape(text)%", %strescape(text)%]"#,
                r#"["a\"b/+#%\n", "a\"b/+#%\n"]"#,
            ),
            (
                Context::Json,
                r#"["\"%object%", %object%]"#,
                r#"["\"{\"k\":\"v\"}", {"k":"v"}]"#,
            ),
            (Context::Json, r#""\%'"'%""#, r#""\\\"""#),
            (
                Context::Json,
                r#""%if(n == 7, "100%", "no")%""#,
                r#""100%""#,
            ),
            (
                Context::Text,
                "%(n % 4)% %{payload['n']}%%% at %timestamp%",
                "3 7% at 5",
            ),
        ] {
            assert_eq!(
                compile(template, context)
                    .unwrap()
                    .render(&names, &Surroundings::default())
                    .unwrap(),
                expected,
                "{template}"
            );
        }
    }

    #[test]
    fn a_blaze_body_is_escaped_alike() {
        let names =
            Envelope::new("a/b", br#"{"tags": ["x\"", "y"], "on": true}"#, &[], 5.0).names(&[]);
        let text = r#"{"text": "{repeat: for tag in payload.tags}{=tag};{endrepeat}{=on}", "tags": {=tags}, "on": {=on}}"#;
        let template = Template {
            context: Context::Json,
            ..Template::compile_blaze(text, Setting::default()).unwrap()
        };
        assert_eq!(
            template.render(&names, &Surroundings::default()).unwrap(),
            r#"{"text": "x\";y;yes", "tags": ["x\"","y"], "on": true}"#
        );
    }

    #[test]
    fn faults_point_into_the_template() {
        assert_eq!(compile("90% full", Context::Text).unwrap_err().span, 2..3);
        assert_eq!(
            compile("a %{nope(1)}%", Context::Text).unwrap_err().span,
            4..8
        );
    }
}
