//! Metrics as values, by the names and types that their birth declared.

use ecow::{EcoString, eco_format};
use foldhash::HashMap;

use super::Refusal;
use super::wire::{CellContent, Content, DataSet, Metric, datatype::*};
use crate::lang::{Map, Value};
use crate::message::format::{finite, signed, single};

/// A column's name is repeated in every row and a template's in every member, so its length must be bounded.
const MAX_NAME_BYTES: usize = 256;

/// What a birth declares. Later messages may leave out a metric's name or its type.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Declared {
    pub names: HashMap<u64, EcoString>,
    /// A template's members stand under their dotted names.
    pub types: HashMap<EcoString, u32>,
}

impl Declared {
    pub fn add(&mut self, metrics: &[Metric], prefix: &str) {
        let named = metrics.iter().filter(|metric| !metric.name.is_empty());
        self.names
            .reserve(named.clone().filter(|it| it.alias.is_some()).count());
        self.types.reserve(named.clone().count());
        for metric in named {
            let name = EcoString::from(metric.name.as_str());
            let path = path(prefix, &name);
            self.names.extend(metric.alias.map(|alias| (alias, name)));
            if let Some(Content::Template(template)) = &metric.content {
                if path.len() <= MAX_NAME_BYTES {
                    self.add(&template.metrics, &format!("{path}."));
                }
            } else {
                self.types.insert(path, metric.datatype);
            }
        }
    }

    /// Nothing for a metric that has no value to give.
    pub fn field(
        &self,
        metric: &Metric,
        prefix: &str,
    ) -> Result<Option<(EcoString, Value)>, Refusal> {
        let name = match (metric.name.as_str(), metric.alias) {
            ("", Some(alias)) => self
                .names
                .get(&alias)
                .ok_or(Refusal::NoBirth(alias))?
                .clone(),
            ("", None) => return Ok(None),
            (name, _) => name.into(),
        };
        let path = path(prefix, &name);
        let datatype = match metric.datatype {
            0 => self.types.get(&path).copied().unwrap_or(0),
            given => given,
        };
        let value = match &metric.content {
            _ if metric.is_null => Some(Value::Null),
            None => None,
            Some(Content::Int(bits)) => Some(short_integer(*bits, datatype)),
            Some(Content::Long(bits)) => Some(integer(*bits, datatype)),
            Some(Content::Float(number)) => single(*number),
            Some(Content::Double(number)) => finite(*number),
            Some(Content::Boolean(flag)) => Some(Value::Bool(*flag)),
            Some(Content::Text(text)) => Some(text.as_str().into()),
            Some(Content::Bytes(bytes)) => {
                Some(array(bytes, datatype).map_or_else(|| hex::encode(bytes).into(), Value::from))
            }
            Some(Content::DataSet(table)) => Some(rows(table)),
            // A definition is a type, and its values are no readings.
            Some(Content::Template(template)) if template.is_definition => None,
            Some(Content::Template(template)) => {
                let prefix = format!("{}.", &path[..path.floor_char_boundary(MAX_NAME_BYTES)]);
                let members = template
                    .metrics
                    .iter()
                    .filter_map(|member| self.field(member, &prefix).transpose());
                Some(members.collect::<Result<Map, _>>()?.into())
            }
        };
        Ok(value.map(|value| (name, value)))
    }
}

fn path(prefix: &str, name: &EcoString) -> EcoString {
    if prefix.is_empty() {
        name.clone()
    } else {
        eco_format!("{prefix}{name}")
    }
}

/// Signed integers travel as unsigned, and senders differ in how many of the high bits they fill.
pub fn integer(bits: u64, datatype: u32) -> Value {
    match datatype {
        INT8 => signed((bits as i8).into()),
        INT16 => signed((bits as i16).into()),
        INT32 => signed((bits as i32).into()),
        INT64 => signed(bits as i64),
        DATE_TIME => Value::Number(bits as i64 as f64 / 1000.0),
        _ => Value::integer(false, bits),
    }
}

pub fn short_integer(bits: u32, datatype: u32) -> Value {
    integer(
        bits.into(),
        if datatype == INT64 { INT32 } else { datatype },
    )
}

/// Nothing if the type is no array's.
fn array(bytes: &[u8], datatype: u32) -> Option<Vec<Value>> {
    let element = match datatype {
        // A count, then a bit for each, from the highest of each byte.
        BOOLEAN_ARRAY => {
            let (count, packed) = bytes.split_first_chunk()?;
            let bits = packed
                .iter()
                .flat_map(|byte| (0..8).map(move |bit| Value::Bool(byte << bit >= 0x80)));
            return Some(bits.take(u32::from_le_bytes(*count) as usize).collect());
        }
        STRING_ARRAY => {
            return Some(
                String::from_utf8_lossy(bytes)
                    .split_terminator('\0')
                    .map(Value::from)
                    .collect(),
            );
        }
        DATE_TIME_ARRAY => DATE_TIME,
        INT8_ARRAY..BOOLEAN_ARRAY => datatype - INT8_ARRAY + INT8,
        _ => return None,
    };
    let width = match element {
        INT8 | UINT8 => 1,
        INT16 | UINT16 => 2,
        INT32 | UINT32 | FLOAT => 4,
        INT64 | UINT64 | DOUBLE | DATE_TIME => 8,
        _ => return None,
    };
    let value = |little_endian: &[u8]| {
        let bits = little_endian
            .iter()
            .rfold(0, |bits, byte| bits << 8 | u64::from(*byte));
        match element {
            FLOAT => single(f32::from_bits(bits as u32)).unwrap_or_default(),
            DOUBLE => finite(f64::from_bits(bits)).unwrap_or_default(),
            _ => integer(bits, element),
        }
    };
    Some(bytes.chunks_exact(width).map(value).collect())
}

fn rows(table: &DataSet) -> Value {
    let name = |name: &String| EcoString::from(&name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
    let names = Vec::from_iter(table.columns.iter().map(name));
    let value = |column: usize, content: &CellContent| {
        let datatype = table.types.get(column).copied().unwrap_or(0);
        match content {
            CellContent::Int(bits) => Some(short_integer(*bits, datatype)),
            CellContent::Long(bits) => Some(integer(*bits, datatype)),
            CellContent::Float(number) => single(*number),
            CellContent::Double(number) => finite(*number),
            CellContent::Boolean(flag) => Some(Value::Bool(*flag)),
            CellContent::Text(text) => Some(text.as_str().into()),
        }
    };
    let rows = table.rows.iter().map(|row| {
        let cells = names.iter().zip(&row.cells).enumerate();
        Value::from_iter(cells.map(|(column, (name, cell))| {
            let value = cell
                .content
                .as_ref()
                .and_then(|content| value(column, content));
            (name.clone(), value.unwrap_or_default())
        }))
    });
    Vec::from_iter(rows).into()
}
