//! The configuration's JSON Schema, in draft 7, which editors of TOML read.

use serde_json::{Map, Value, json};

use super::keys::{Key, Kind};
use super::load::KEYS;

/// As the text of a file.
pub fn json_schema() -> String {
    let mut builder = Builder::default();
    let mut schema = builder.table(KEYS, "");
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "telerule configuration".into();
    schema["definitions"] = builder.definitions.into();
    format!("{schema:#}\n")
}

#[derive(Default)]
struct Builder {
    definitions: Map<String, Value>,
}

impl Builder {
    /// `path` names the value's place, for its definition.
    fn kind(&mut self, kind: Kind, path: &str) -> Value {
        match kind {
            Kind::Anything => json!({}),
            Kind::Text => json!({"type": "string"}),
            Kind::Boolean => json!({"type": "boolean"}),
            Kind::Number => json!({"type": "number"}),
            Kind::Count => json!({"type": "integer", "minimum": 0}),
            Kind::Seconds => amount(["30s", "10m", "2h", "7d"]),
            Kind::Bytes => amount(["512 KiB", "2 MiB"]),
            Kind::Choice(words) => json!({"type": "string", "enum": words()}),
            Kind::Suggested(words) => json!({"anyOf": [{"enum": words()}, {"type": "string"}]}),
            Kind::Keys(parts) => self.table(&parts.concat(), path),
            Kind::Typed(common, types) => {
                let variants = types.iter().map(|(name, own)| {
                    let keys = [common, own].concat();
                    let mut variant = self.table(&keys, &format!("{path}.{name}"));
                    variant["properties"]["type"]["const"] = (*name).into();
                    variant
                });
                json!({"anyOf": Vec::from_iter(variants)})
            }
            Kind::MapOf(value) => {
                json!({"type": "object", "additionalProperties": self.kind(*value, path)})
            }
            // With `anyOf`, an editor would blame the whole list for one table's fault.
            Kind::Each(Kind::Keys(parts)) => {
                let mut table = self.table(&parts.concat(), path);
                table["type"] = json!(["array", "object"]);
                table["items"] = reference(path);
                self.define(path, table)
            }
            Kind::Each(item) => {
                let item = self.shared(*item, path);
                json!({"anyOf": [item, {"type": "array", "items": item}]})
            }
            Kind::Either(kinds) => {
                let variants = kinds.iter().map(|kind| self.kind(*kind, path));
                json!({"anyOf": Vec::from_iter(variants)})
            }
        }
    }

    /// For what stands twice: a table is defined once, and referred to.
    fn shared(&mut self, kind: Kind, path: &str) -> Value {
        let schema = self.kind(kind, path);
        if !matches!(kind, Kind::Typed(..) | Kind::Either(_)) {
            return schema;
        }
        self.define(path, schema)
    }

    fn define(&mut self, path: &str, schema: Value) -> Value {
        self.definitions
            .insert(path.trim_start_matches('.').into(), schema);
        reference(path)
    }

    fn table(&mut self, keys: &[Key], path: &str) -> Value {
        let mut properties = Map::new();
        for key in keys {
            let mut schema = self.kind(key.kind, &format!("{path}.{}", key.name));
            schema["description"] = key.about.into();
            properties.insert(key.name.into(), schema);
        }
        let required = keys.iter().filter(|key| key.is_required);
        json!({
            "type": "object",
            "properties": properties,
            "required": Vec::from_iter(required.map(|key| key.name)),
            "additionalProperties": false,
        })
    }
}

fn reference(path: &str) -> Value {
    json!({"$ref": format!("#/definitions/{}", path.trim_start_matches('.'))})
}

/// A number, or text that has a unit.
fn amount<const N: usize>(examples: [&str; N]) -> Value {
    json!({"type": ["string", "number"], "pattern": "^\\s*[0-9]", "minimum": 0, "examples": examples[..]})
}
