//! A JSON message in the binary formats, written from their specifications and apart from the product's decoders.

use serde_json::Value;

pub fn cbor(value: &Value, bytes: &mut Vec<u8>) {
    let mut head = |major: u8, number: u64| {
        let (code, width) = match number {
            0..24 => (number as u8, 0),
            24..0x100 => (24, 1),
            0x100..0x1_0000 => (25, 2),
            0x1_0000..0x1_0000_0000 => (26, 4),
            _ => (27, 8),
        };
        bytes.push(major << 5 | code);
        bytes.extend(&number.to_be_bytes()[8 - width..]);
    };
    match value {
        Value::Null => head(7, 22),
        Value::Bool(flag) => head(7, 20 + u64::from(*flag)),
        Value::Number(number) => match (number.as_u64(), number.as_i64()) {
            (Some(whole), _) => head(0, whole),
            (_, Some(negative)) => head(1, !negative as u64),
            _ => tagged(0xFB, &double(value).to_be_bytes(), bytes),
        },
        Value::String(text) => {
            head(3, text.len() as u64);
            bytes.extend(text.bytes());
        }
        Value::Array(items) => {
            head(4, items.len() as u64);
            items.iter().for_each(|item| cbor(item, bytes));
        }
        Value::Object(members) => {
            head(5, members.len() as u64);
            for (key, member) in members {
                cbor(&key.as_str().into(), bytes);
                cbor(member, bytes);
            }
        }
    }
}

/// Texts, arrays and objects must be shorter than 65,536.
pub fn msgpack(value: &Value, bytes: &mut Vec<u8>) {
    let mut length = |length: usize, (short, room): (u8, usize), long: u8| match length < room {
        true => bytes.push(short | length as u8),
        false => tagged(long, &(length as u16).to_be_bytes(), bytes),
    };
    match value {
        Value::Null => bytes.push(0xC0),
        Value::Bool(flag) => bytes.push(0xC2 + u8::from(*flag)),
        Value::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(small @ -32..128), _) => bytes.push(small as u8),
            (Some(whole @ -0x8000..0x8000), _) => {
                tagged(0xD1, &(whole as i16).to_be_bytes(), bytes)
            }
            (Some(whole @ 0..0x1_0000_0000), _) => {
                tagged(0xCE, &(whole as u32).to_be_bytes(), bytes)
            }
            (Some(whole), _) => tagged(0xD3, &whole.to_be_bytes(), bytes),
            (_, Some(whole)) => tagged(0xCF, &whole.to_be_bytes(), bytes),
            _ => tagged(0xCB, &double(value).to_be_bytes(), bytes),
        },
        Value::String(text) => {
            length(text.len(), (0xA0, 32), 0xDA);
            bytes.extend(text.bytes());
        }
        Value::Array(items) => {
            length(items.len(), (0x90, 16), 0xDC);
            items.iter().for_each(|item| msgpack(item, bytes));
        }
        Value::Object(members) => {
            length(members.len(), (0x80, 16), 0xDE);
            for (key, member) in members {
                msgpack(&key.as_str().into(), bytes);
                msgpack(member, bytes);
            }
        }
    }
}

/// A proto3 message type of this name, with a field for each member of `shape`, numbered in order. Whole numbers are
/// `sint64`, other numbers `double`, and an array repeats the type of its first item.
pub fn proto_schema(name: &str, shape: &Value) -> String {
    let mut text = format!("message {name} {{\n");
    for (index, (key, member)) in shape.as_object().into_iter().flatten().enumerate() {
        let (label, item) = member
            .get(0)
            .map_or(("optional", member), |item| ("repeated", item));
        let inner = format!("Part{index}");
        let kind = match item {
            Value::Bool(_) => "bool",
            Value::Number(number) if number.is_f64() => "double",
            Value::Number(_) => "sint64",
            Value::Object(_) => {
                text += &proto_schema(&inner, item);
                &inner
            }
            _ => "string",
        };
        text += &format!("{label} {kind} {key} = {};\n", index + 1);
    }
    text + "}\n"
}

/// By the schema that [`proto_schema`] makes of `shape`.
pub fn protobuf(message: &Value, shape: &Value, bytes: &mut Vec<u8>) {
    for (number, (key, shape)) in (1..).zip(shape.as_object().into_iter().flatten()) {
        let items = match &message[key] {
            Value::Null => &[],
            Value::Array(items) => &items[..],
            one => std::slice::from_ref(one),
        };
        for item in items {
            match shape.get(0).unwrap_or(shape) {
                Value::Bool(_) => varint_field(number, (*item == true).into(), bytes),
                Value::Number(sample) if sample.is_f64() => {
                    double_field(number, double(item), bytes)
                }
                Value::Number(_) => {
                    let whole = item.as_i64().expect("a whole number");
                    varint_field(number, (whole << 1 ^ whole >> 63) as u64, bytes);
                }
                shape @ Value::Object(_) => {
                    let mut inner = Vec::new();
                    protobuf(item, shape, &mut inner);
                    bytes_field(number, &inner, bytes);
                }
                _ => bytes_field(number, item.as_str().expect("text").as_bytes(), bytes),
            }
        }
    }
}

/// A Sparkplug payload with a metric for each member that is a number, a boolean or text. A name's place in `names` is
/// its alias, and only a birth has the names and types.
pub fn sparkplug(message: &Value, names: &[&str], seq: u8, is_birth: bool, bytes: &mut Vec<u8>) {
    if let Some(seconds) = message["timestamp"].as_f64() {
        varint_field(1, (seconds * 1000.0) as u64, bytes);
    }
    for (alias, name) in (0..).zip(names) {
        let (mut metric, mut content) = (Vec::new(), Vec::new());
        let datatype = match &message[name] {
            Value::Bool(flag) => {
                varint_field(14, (*flag).into(), &mut content);
                11
            }
            Value::String(text) => {
                bytes_field(15, text.as_bytes(), &mut content);
                12
            }
            number @ Value::Number(_) => {
                double_field(13, double(number), &mut content);
                10
            }
            _ => continue,
        };
        if is_birth {
            bytes_field(1, name.as_bytes(), &mut metric);
        }
        varint_field(2, alias, &mut metric);
        if is_birth {
            varint_field(4, datatype, &mut metric);
        }
        bytes_field(2, &[metric, content].concat(), bytes);
    }
    varint_field(3, seq.into(), bytes);
}

fn double(number: &Value) -> f64 {
    number.as_f64().expect("a number")
}

fn tagged(tag: u8, content: &[u8], bytes: &mut Vec<u8>) {
    bytes.push(tag);
    bytes.extend(content);
}

fn varint(mut number: u64, bytes: &mut Vec<u8>) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn varint_field(field: u64, number: u64, bytes: &mut Vec<u8>) {
    varint(field << 3, bytes);
    varint(number, bytes);
}

fn double_field(field: u64, number: f64, bytes: &mut Vec<u8>) {
    varint(field << 3 | 1, bytes);
    bytes.extend(number.to_le_bytes());
}

fn bytes_field(field: u64, content: &[u8], bytes: &mut Vec<u8>) {
    varint(field << 3 | 2, bytes);
    varint(content.len() as u64, bytes);
    bytes.extend(content);
}
