//! The parts of Sparkplug B 3.0's protobuf schema that carry values. Properties and metadata are skipped as unknown.

use prost::{Message, Oneof};

/// The numbers of the data types that need more than their field in [`Content`] to be read.
pub mod datatype {
    pub const INT8: u32 = 1;
    pub const INT16: u32 = 2;
    pub const INT32: u32 = 3;
    pub const INT64: u32 = 4;
    pub const UINT8: u32 = 5;
    pub const UINT16: u32 = 6;
    pub const UINT32: u32 = 7;
    pub const UINT64: u32 = 8;
    pub const FLOAT: u32 = 9;
    pub const DOUBLE: u32 = 10;
    pub const BOOLEAN: u32 = 11;
    pub const DATE_TIME: u32 = 13;
    /// The arrays of the types from `INT8` to `DOUBLE` follow in the same order.
    pub const INT8_ARRAY: u32 = 22;
    pub const BOOLEAN_ARRAY: u32 = 32;
    pub const STRING_ARRAY: u32 = 33;
    pub const DATE_TIME_ARRAY: u32 = 34;
}

/// The byte that each field of [`Payload`] and [`Metric`] begins with: its number and its wire type.
pub mod key {
    const VARINT: u8 = 0;
    const FIXED_64: u8 = 1;
    const DELIMITED: u8 = 2;
    const FIXED_32: u8 = 5;

    pub const SENT: u8 = 1 << 3 | VARINT;
    pub const METRIC: u8 = 2 << 3 | DELIMITED;
    pub const SEQ: u8 = 3 << 3 | VARINT;

    pub const NAME: u8 = 1 << 3 | DELIMITED;
    pub const ALIAS: u8 = 2 << 3 | VARINT;
    pub const TIME: u8 = 3 << 3 | VARINT;
    pub const DATATYPE: u8 = 4 << 3 | VARINT;
    pub const IS_HISTORICAL: u8 = 5 << 3 | VARINT;
    pub const IS_TRANSIENT: u8 = 6 << 3 | VARINT;
    pub const IS_NULL: u8 = 7 << 3 | VARINT;
    pub const METADATA: u8 = 8 << 3 | DELIMITED;
    pub const PROPERTIES: u8 = 9 << 3 | DELIMITED;
    pub const INT: u8 = 10 << 3 | VARINT;
    pub const LONG: u8 = 11 << 3 | VARINT;
    pub const FLOAT: u8 = 12 << 3 | FIXED_32;
    pub const DOUBLE: u8 = 13 << 3 | FIXED_64;
    pub const BOOLEAN: u8 = 14 << 3 | VARINT;
    pub const TEXT: u8 = 15 << 3 | DELIMITED;
}

#[derive(Clone, PartialEq, Message)]
pub struct Payload {
    /// UNIX milliseconds, as every time here is.
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
    #[prost(string, optional, tag = "4")]
    pub uuid: Option<String>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Metric {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(uint64, optional, tag = "2")]
    pub alias: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, tag = "4")]
    pub datatype: u32,
    #[prost(bool, tag = "7")]
    pub is_null: bool,
    #[prost(oneof = "Content", tags = "10, 11, 12, 13, 14, 15, 16, 17, 18")]
    pub content: Option<Content>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Content {
    #[prost(uint32, tag = "10")]
    Int(u32),
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(float, tag = "12")]
    Float(f32),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
    #[prost(bytes, tag = "16")]
    Bytes(Vec<u8>),
    #[prost(message, tag = "17")]
    DataSet(DataSet),
    #[prost(message, tag = "18")]
    Template(Template),
}

#[derive(Clone, PartialEq, Message)]
pub struct Template {
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(bool, tag = "5")]
    pub is_definition: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct DataSet {
    #[prost(string, repeated, tag = "2")]
    pub columns: Vec<String>,
    #[prost(uint32, repeated, packed = "false", tag = "3")]
    pub types: Vec<u32>,
    #[prost(message, repeated, tag = "4")]
    pub rows: Vec<Row>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Row {
    #[prost(message, repeated, tag = "1")]
    pub cells: Vec<Cell>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Cell {
    #[prost(oneof = "CellContent", tags = "1, 2, 3, 4, 5, 6")]
    pub content: Option<CellContent>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum CellContent {
    #[prost(uint32, tag = "1")]
    Int(u32),
    #[prost(uint64, tag = "2")]
    Long(u64),
    #[prost(float, tag = "3")]
    Float(f32),
    #[prost(double, tag = "4")]
    Double(f64),
    #[prost(bool, tag = "5")]
    Boolean(bool),
    #[prost(string, tag = "6")]
    Text(String),
}
