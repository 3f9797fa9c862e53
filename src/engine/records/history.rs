//! A block of one device's messages, oldest first.
//!
//! It starts with the tags of its columns. Each row then has a time, a bit for each column that differs from the row
//! before, and those columns. A time is its distance from the time that a steady pace would give, and a number with
//! few decimals is its distance from the one before, so each mostly takes a byte or two. Rows are only appended, which
//! makes saving a block that is being filled as cheap as its new rows.

use crate::engine::time::Micros;
use crate::engine::varint;
use crate::lang::Value;

/// The hash of a name, by which stored messages stay readable under other rules.
pub type Tag = [u8; 4];

pub fn tag(name: &str) -> Tag {
    (xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32).to_le_bytes()
}

pub fn tag_of_field(name: &str) -> Tag {
    tag(&format!("field {name}"))
}

/// The stored fields of one message.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    pub time: Micros,
    /// By column; or one object, which is an interval.
    pub values: Vec<Option<Value>>,
    /// The tags of the calculators that it reached too late.
    pub too_old_for: Vec<Tag>,
}

/// The low two bits of a time's code choose its unit, or else one of the two codes below.
const UNITS: [Micros; 3] = [1_000_000, 1000, 1];
/// A list of tags follows, and then the time.
const TOO_OLD_FOR: u64 = 0b011;
const ABSOLUTE_TIME: u64 = 0b111;

/// An even code is a step in a column's digits. An odd one is one of these, shifted left.
const ABSENT: u64 = 0;
const NULL: u64 = 1;
const FALSE: u64 = 2;
const TRUE: u64 = 3;
/// Four bytes follow.
const SINGLE: u64 = 4;
/// A value follows, as postcard writes it.
const OTHER: u64 = 5;
/// Plus a number of decimals. The digits follow.
const DECIMALS: u64 = 8;
/// Plus a number of bytes: the low ones of a double's difference in bits from the column's last such.
const DOUBLE: u64 = 24;

pub(super) const SCALES: [f64; 10] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63).cast_unsigned()
}

fn unzigzag(code: u64) -> i64 {
    (code >> 1).cast_signed() ^ -(code & 1).cast_signed()
}

/// A column as of the latest row.
#[derive(Clone, Default)]
struct Cell {
    content: Content,
    /// Of its last decimal number.
    digits: i64,
    decimals: u8,
    /// Of its last double.
    bits: u64,
}

#[derive(Clone, Default)]
enum Content {
    #[default]
    Absent,
    /// The number that the cell's digits give. It is worked out only when it is read.
    Decimal,
    Value(Value),
}

/// The digits that give exactly this number.
#[inline]
pub(super) fn digits_of(number: f64, decimals: u8) -> Option<i64> {
    let scale = SCALES[usize::from(decimals)];
    let digits = (number * scale + 0.5f64.copysign(number)) as i64;
    let is_exact = (digits as f64 / scale).to_bits() == number.to_bits();
    (is_exact && digits.unsigned_abs() < 1 << 53).then_some(digits)
}

impl Cell {
    #[inline]
    fn value(&self) -> Option<Value> {
        match &self.content {
            Content::Absent => None,
            Content::Decimal => Some(Value::Number(
                self.digits as f64 / SCALES[usize::from(self.decimals)],
            )),
            Content::Value(value) => Some(value.clone()),
        }
    }

    /// Writes a value unless the cell holds it already, and says whether it did.
    #[inline]
    fn write(&mut self, value: Option<&Value>, bytes: &mut Vec<u8>) -> bool {
        if let Some(Value::Number(number)) = value
            && let Some(digits) = digits_of(*number, self.decimals)
        {
            if digits == self.digits && matches!(self.content, Content::Decimal) {
                return false;
            }
            varint::write(zigzag(digits - self.digits) << 1, bytes);
            (self.content, self.digits) = (Content::Decimal, digits);
            return true;
        }
        let is_same = match (&self.content, value) {
            (Content::Absent, None) => true,
            (Content::Value(Value::Number(old)), Some(Value::Number(new))) => {
                old.to_bits() == new.to_bits()
            }
            (Content::Value(old), Some(new)) => old == new,
            _ => false,
        };
        if !is_same {
            self.write_coded(value, bytes);
        }
        !is_same
    }

    fn write_coded(&mut self, value: Option<&Value>, bytes: &mut Vec<u8>) {
        let mut code = |code: u64| varint::write(code << 1 | 1, bytes);
        self.content = value.cloned().map_or(Content::Absent, Content::Value);
        match value {
            None => code(ABSENT),
            Some(Value::Null) => code(NULL),
            Some(Value::Bool(flag)) => code(if *flag { TRUE } else { FALSE }),
            Some(&Value::Number(number)) => {
                let mut all = 0..SCALES.len() as u8;
                if let Some((digits, decimals)) =
                    all.find_map(|decimals| Some((digits_of(number, decimals)?, decimals)))
                {
                    code(DECIMALS + u64::from(decimals));
                    varint::write(zigzag(digits), bytes);
                    (self.content, self.digits, self.decimals) =
                        (Content::Decimal, digits, decimals);
                } else if f64::from(number as f32).to_bits() == number.to_bits() {
                    code(SINGLE);
                    bytes.extend_from_slice(&(number as f32).to_le_bytes());
                } else {
                    let difference =
                        number.to_bits() ^ std::mem::replace(&mut self.bits, number.to_bits());
                    let length = 8 - difference.leading_zeros() as usize / 8;
                    code(DOUBLE + length as u64);
                    bytes.extend_from_slice(&difference.to_le_bytes()[..length]);
                }
            }
            Some(other) => {
                code(OTHER);
                postcard::to_io(other, bytes).expect("a value can be written");
            }
        }
    }

    #[inline]
    fn read(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let code = varint::take(bytes)?;
        if code & 1 == 1 {
            return self.read_coded(code >> 1, bytes);
        }
        (self.content, self.digits) = (
            Content::Decimal,
            self.digits.checked_add(unzigzag(code >> 1))?,
        );
        Some(())
    }

    fn read_coded(&mut self, code: u64, bytes: &mut &[u8]) -> Option<()> {
        let finite = |number: f64| number.is_finite().then_some(Content::Value(number.into()));
        self.content = match code {
            ABSENT => Content::Absent,
            NULL => Content::Value(Value::Null),
            FALSE | TRUE => Content::Value((code == TRUE).into()),
            SINGLE => finite(f32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into())?,
            OTHER => {
                let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
                *bytes = rest;
                Content::Value(value)
            }
            DECIMALS..DOUBLE => {
                SCALES.get((code - DECIMALS) as usize)?;
                (self.decimals, self.digits) =
                    ((code - DECIMALS) as u8, unzigzag(varint::take(bytes)?));
                Content::Decimal
            }
            _ => {
                let (mut difference, length) =
                    ([0; 8], usize::try_from(code.checked_sub(DOUBLE)?).ok()?);
                difference
                    .get_mut(..length)?
                    .copy_from_slice(bytes.split_off(..length)?);
                self.bits ^= u64::from_le_bytes(difference);
                finite(f64::from_bits(self.bits))?
            }
        };
        Some(())
    }
}

/// Where a writer or a reader stands, after some rows.
#[derive(Clone, Default)]
pub struct Position {
    pub rows: usize,
    /// Of the last row.
    pub time: Micros,
    pub too_old_for: Vec<Tag>,
    step: Micros,
    cells: Vec<Cell>,
    pub offset: usize,
}

impl Position {
    fn new(columns: usize, offset: usize) -> Position {
        Position {
            cells: vec![Cell::default(); columns],
            offset,
            ..Position::default()
        }
    }

    /// A column of the last row.
    #[inline]
    pub fn value(&self, column: usize) -> Option<Value> {
        self.cells[column].value()
    }

    pub fn last_row(&self) -> Row {
        Row {
            time: self.time,
            values: self.cells.iter().map(Cell::value).collect(),
            too_old_for: self.too_old_for.clone(),
        }
    }
}

pub struct BlockWriter {
    pub bytes: Vec<u8>,
    /// The time of its first row.
    pub first: Micros,
    pub position: Position,
}

impl BlockWriter {
    pub fn new(tags: &[Tag]) -> BlockWriter {
        let mut bytes = Vec::new();
        varint::write(tags.len() as u64, &mut bytes);
        bytes.extend_from_slice(tags.as_flattened());
        BlockWriter {
            position: Position::new(tags.len(), bytes.len()),
            bytes,
            first: 0,
        }
    }

    /// The row has a value for each tag, and comes after all others.
    #[inline]
    pub fn push(&mut self, row: &Row) {
        if !row.too_old_for.is_empty() {
            varint::write(TOO_OLD_FOR, &mut self.bytes);
            varint::write(row.too_old_for.len() as u64, &mut self.bytes);
            self.bytes.extend_from_slice(row.too_old_for.as_flattened());
        }
        self.position.too_old_for.clone_from(&row.too_old_for);
        self.write_time(row.time);

        let (bytes, position) = (&mut self.bytes, &mut self.position);
        let mask = bytes.len();
        bytes.resize(mask + position.cells.len().div_ceil(8), 0);
        for (column, (cell, value)) in position.cells.iter_mut().zip(&row.values).enumerate() {
            let differs = cell.write(value.as_ref(), bytes);
            bytes[mask + column / 8] |= u8::from(differs) << (column % 8);
        }
        (position.rows, position.offset) = (position.rows + 1, bytes.len());
    }

    #[inline]
    fn write_time(&mut self, time: Micros) {
        let position = &mut self.position;
        let step = time.wrapping_sub(position.time);
        let change = step.wrapping_sub(position.step);
        if position.rows == 0 {
            self.first = time;
        }
        if position.rows == 0 || change.unsigned_abs() >= 1 << 60 {
            varint::write(ABSOLUTE_TIME, &mut self.bytes);
            self.bytes.extend_from_slice(&time.to_le_bytes());
            (position.time, position.step) = (time, 0);
        } else {
            let (unit, count) = match change {
                _ if change % UNITS[0] == 0 => (0, change / UNITS[0]),
                _ if change % UNITS[1] == 0 => (1, change / UNITS[1]),
                _ => (2, change),
            };
            varint::write(zigzag(count) << 2 | unit, &mut self.bytes);
            (position.time, position.step) = (time, step);
        }
    }

    /// Takes back the rows since it stood there.
    pub fn return_to(&mut self, position: &Position) {
        self.bytes.truncate(position.offset);
        self.position.clone_from(position);
    }
}

/// The bytes are no block.
#[derive(Debug)]
pub struct Malformed;

/// It holds no reference to its block, which each call is given.
#[derive(Default)]
pub struct BlockReader {
    pub tags: Vec<Tag>,
    pub position: Position,
}

fn take_tags<'a>(bytes: &mut &'a [u8]) -> Option<&'a [Tag]> {
    let length = varint::take_size(bytes)?.checked_mul(size_of::<Tag>())?;
    Some(bytes.split_off(..length)?.as_chunks().0)
}

impl BlockReader {
    pub fn new(block: &[u8]) -> Result<BlockReader, Malformed> {
        let mut rest = block;
        let tags = take_tags(&mut rest).ok_or(Malformed)?.to_vec();
        Ok(BlockReader {
            position: Position::new(tags.len(), block.len() - rest.len()),
            tags,
        })
    }

    /// For each of the `wanted`, its column here.
    pub fn columns_of(&self, wanted: &[Tag]) -> Vec<Option<usize>> {
        wanted
            .iter()
            .map(|wanted| self.tags.iter().position(|tag| tag == wanted))
            .collect()
    }

    /// Moves on to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self, block: &[u8]) -> Result<bool, Malformed> {
        let mut rest = block.get(self.position.offset..).ok_or(Malformed)?;
        if rest.is_empty() {
            return Ok(false);
        }
        self.read_row(&mut rest).ok_or(Malformed)?;
        self.position.rows += 1;
        self.position.offset = block.len() - rest.len();
        Ok(true)
    }

    #[inline]
    fn read_row(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let position = &mut self.position;
        position.too_old_for.clear();
        let mut code = varint::take(bytes)?;
        if code == TOO_OLD_FOR {
            position.too_old_for.extend_from_slice(take_tags(bytes)?);
            code = varint::take(bytes)?;
        }
        if code == ABSOLUTE_TIME {
            (position.time, position.step) = (
                Micros::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?),
                0,
            );
        } else {
            let change = unzigzag(code >> 2).checked_mul(*UNITS.get(code as usize & 0b11)?)?;
            position.step = position.step.wrapping_add(change);
            position.time = position.time.wrapping_add(position.step);
        }
        let mask = bytes.split_off(..position.cells.len().div_ceil(8))?;
        for (cells, mut bits) in position.cells.chunks_mut(8).zip(mask.iter().copied()) {
            while bits != 0 {
                cells.get_mut(bits.trailing_zeros() as usize)?.read(bytes)?;
                bits &= bits - 1;
            }
        }
        Some(())
    }

    /// Overwrites `row` with the present one, in the columns that [`BlockReader::columns_of`] gave.
    #[inline]
    pub fn fill(&self, columns: &[Option<usize>], row: &mut Row) {
        row.time = self.position.time;
        row.too_old_for.clone_from(&self.position.too_old_for);
        row.values.clear();
        row.values
            .extend(columns.iter().map(|column| self.position.value((*column)?)));
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn any_value(random: &mut Rng) -> Option<Value> {
        Some(match random.u8(..11) {
            0 => return None,
            1 => Value::Null,
            2 => random.bool().into(),
            3 => (*random.choice(&[
                0.0,
                -0.0,
                0.1 + 0.2,
                5e-324,
                f64::MAX,
                -9007199254740992.0,
                1e19,
            ])?)
            .into(),
            4 => f64::from(random.f32()).into(),
            5 => (random.f64() - 0.5).into(),
            6 => Value::from_json(r#"{"a": [1, "é"], "b": 18446744073709551615}"#).ok()?,
            7 => "text".into(),
            _ => (f64::from(random.i32(..)) / SCALES[random.usize(..SCALES.len())]).into(),
        })
    }

    fn any_block(random: &mut Rng) -> (Vec<Row>, Vec<u8>) {
        let columns = random.usize(..20);
        let mut writer = BlockWriter::new(&vec![tag("x"); columns]);
        let mut row = Row {
            time: -(1 << 61),
            values: vec![None; columns],
            too_old_for: Vec::new(),
        };
        let mut next = |_| {
            row.time += random.i64(1..50) * random.choice([1, 1000, 1_000_000]).unwrap();
            row.time += i64::from(row.time < 0 && random.u8(..9) == 0) << 61;
            row.too_old_for = vec![tag("trips"); random.usize(..12).saturating_sub(9)];
            for value in &mut row.values {
                *value = if random.bool() {
                    any_value(random)
                } else {
                    value.take()
                };
            }
            writer.push(&row);
            row.clone()
        };
        ((0..40).map(&mut next).collect(), writer.bytes)
    }

    fn read(block: &[u8]) -> Result<Vec<Row>, Malformed> {
        let (mut reader, mut rows) = (BlockReader::new(block)?, Vec::new());
        while reader.advance(block)? {
            rows.push(reader.position.last_row());
        }
        Ok(rows)
    }

    #[test]
    fn every_value_comes_back_to_the_bit_and_no_bytes_panic_the_reader() {
        let random = &mut Rng::with_seed(15);
        for _ in 0..300 {
            let (rows, mut block) = any_block(random);
            // Unlike `==`, this tells 0 from -0.
            assert_eq!(format!("{:?}", read(&block).unwrap()), format!("{rows:?}"));
            let at = random.usize(..block.len());
            block[at] = random.u8(..);
            let _ = read(&block);
        }
    }

    #[test]
    fn a_steady_device_takes_a_byte_or_two_for_each_field_that_changes() {
        let mut writer = BlockWriter::new(&[tag("latitude"), tag("speed"), tag("ignition")]);
        for step in 0..100 {
            let values = [
                (f64::from(54_687_201 + 130 * step) / 1e6).into(),
                f64::from(step % 7).into(),
                true.into(),
            ];
            let time = (1_700_000_000 + i64::from(step)) * 1_000_000;
            writer.push(&Row {
                time,
                values: values.map(Some).into(),
                too_old_for: Vec::new(),
            });
        }
        assert!(writer.bytes.len() < 540, "{} bytes", writer.bytes.len());
    }
}
