//! A queue of rows in one block of memory. A row is a time, and a sample for each column.

use telerule_jit::prefetch;

use crate::engine::time::{Micros, NEVER};

/// Stands in a column for which the row's message had no sample.
pub const NO_SAMPLE: f64 = f64::NAN;
const CELLS_OF_A_CACHE_LINE: usize = 8;

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub time: Micros,
    pub values: &'a [f64],
}

#[derive(Clone, Debug)]
pub struct Rows {
    /// A ring. Each row's first cell holds the bits of its time.
    cells: Box<[f64]>,
    width: u32,
    /// Where the oldest row begins.
    first: u32,
    len: u32,
    capacity: u32,
}

impl Rows {
    pub fn new(columns: usize) -> Rows {
        Rows {
            cells: Box::default(),
            width: 1 + columns as u32,
            first: 0,
            len: 0,
            capacity: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Whether another row needs more memory.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == self.capacity
    }

    /// Where a row begins, counting from the oldest.
    #[inline(always)]
    fn place(&self, index: usize) -> usize {
        let place = self.first as usize + index * self.width as usize;
        place.checked_sub(self.cells.len()).unwrap_or(place)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Row<'_> {
        let cells = &self.cells[self.place(index)..][..self.width as usize];
        Row {
            time: cells[0].to_bits() as Micros,
            values: &cells[1..],
        }
    }

    /// [`NEVER`] if there is no row.
    #[inline(always)]
    pub fn first_time(&self) -> Micros {
        match self.len {
            0 => NEVER,
            _ => self.cells[self.first as usize].to_bits() as Micros,
        }
    }

    /// Oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Row<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The memory grows as far as `most` rows need.
    #[inline(always)]
    pub fn push(&mut self, time: Micros, values: impl Iterator<Item = f64>, most: usize) {
        if self.is_full() {
            self.grow(most);
        }
        let place = self.place(self.len());
        let cells = &mut self.cells[place..][..self.width as usize];
        cells[0] = f64::from_bits(time as u64);
        for (cell, value) in cells[1..].iter_mut().zip(values) {
            *cell = value;
        }
        self.len += 1;
    }

    #[inline(never)]
    fn grow(&mut self, most: usize) {
        self.capacity = (2 * self.capacity).max(8).min(most as u32);
        let size = self.capacity as usize * self.width as usize;
        let (newer, older) = self.cells.split_at(self.first as usize);
        let mut cells = Vec::with_capacity(size);
        cells.extend_from_slice(older);
        cells.extend_from_slice(newer);
        cells.resize(size, 0.0);
        (self.cells, self.first) = (cells.into(), 0);
    }

    #[inline(always)]
    pub fn drop_oldest(&mut self) {
        self.first = self.place(1) as u32;
        self.len -= 1;
    }

    pub fn prefetch_all(&self) {
        self.cells
            .iter()
            .step_by(CELLS_OF_A_CACHE_LINE)
            .for_each(prefetch);
    }

    /// For a long queue of one column: what both of its ends will reach in a few rows.
    #[inline(always)]
    pub fn prefetch_ahead(&self) {
        let rows = CELLS_OF_A_CACHE_LINE / 2;
        for place in [self.place(rows), self.place(self.len() + rows)] {
            if let Some(cell) = self.cells.get(place) {
                prefetch(cell);
            }
        }
    }

    /// The two oldest rows, and the place of the next.
    #[inline(always)]
    pub fn prefetch(&self) {
        let next = self.place(self.len());
        for place in [
            self.place(0),
            self.place(1),
            next,
            next + self.width as usize - 1,
        ] {
            if let Some(cell) = self.cells.get(place) {
                prefetch(cell);
            }
        }
    }
}
