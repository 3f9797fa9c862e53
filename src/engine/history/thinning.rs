//! Fewer messages for a chart: in each span of time, those at which a field is least and greatest.

use super::Row;
use crate::engine::time::Micros;
use crate::lang::Value;

pub struct Thinning {
    start: Micros,
    span_length: Micros,
    /// The end of the present span.
    end: Micros,
    /// For each field, its least and its greatest in that span.
    extremes: Vec<Option<[Extreme; 2]>>,
    /// Every message so far, while they are no more than were asked for.
    all: Option<Vec<Row>>,
    points: usize,
    kept: Vec<Row>,
}

#[derive(Clone)]
struct Extreme {
    size: f64,
    time: Micros,
    value: Value,
}

impl Thinning {
    /// For messages from `first` to `last`, of which each field is to keep about so many `points`.
    pub fn new([first, last]: [Micros; 2], fields: usize, points: usize) -> Thinning {
        let span_length = (last - first) / (points / 2).max(1) as Micros + 1;
        Thinning {
            start: first,
            span_length,
            end: first + span_length,
            extremes: vec![None; fields],
            all: Some(Vec::new()),
            points,
            kept: Vec::new(),
        }
    }

    /// Messages come oldest first.
    #[inline]
    pub fn add(&mut self, row: &Row) {
        self.all.take_if(|all| all.len() >= self.points);
        if let Some(all) = &mut self.all {
            all.push(row.clone());
        }
        if row.time >= self.end {
            self.end_span();
            self.end = row.time - (row.time - self.start) % self.span_length + self.span_length;
        }
        for (extremes, value) in self.extremes.iter_mut().zip(&row.values) {
            let Some(value) = value else { continue };
            let size = match value {
                Value::Bool(flag) => f64::from(*flag),
                other => match other.as_number() {
                    Some(number) => number,
                    None => continue,
                },
            };
            let here = || Extreme {
                size,
                time: row.time,
                value: value.clone(),
            };
            match extremes {
                Some([least, _]) if size < least.size => *least = here(),
                // Of equal ones this is the last, so that a level line has both its ends.
                Some([_, greatest]) if size >= greatest.size => *greatest = here(),
                Some(_) => {}
                None => *extremes = Some([here(), here()]),
            }
        }
    }

    /// A message keeps only the fields that are extreme at it.
    fn end_span(&mut self) {
        let (fields, earlier) = (self.extremes.len(), self.kept.len());
        let mut found = Vec::new();
        for (field, extremes) in self.extremes.iter_mut().enumerate() {
            found.extend(
                extremes
                    .take()
                    .into_iter()
                    .flatten()
                    .map(|extreme| (field, extreme)),
            );
        }
        found.sort_by_key(|(_, extreme)| extreme.time);
        for (field, Extreme { time, value, .. }) in found {
            if self.kept[earlier..]
                .last()
                .is_none_or(|last| last.time != time)
            {
                self.kept.push(Row {
                    time,
                    values: vec![None; fields],
                    too_old_for: Vec::new(),
                });
            }
            let last = self.kept.len() - 1;
            self.kept[last].values[field] = Some(value);
        }
    }

    pub fn finish(mut self) -> Vec<Row> {
        self.end_span();
        self.all.unwrap_or(self.kept)
    }
}
