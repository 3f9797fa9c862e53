//! Sums over a queue, at a constant cost for each part that comes or goes.
//!
//! The queue is two stacks. New parts join one running sum. Before the oldest can go, parts are *turned*: each gets the
//! sum from itself to the newest, so that dropping one leaves the next one's sum.

use telerule_jit::prefetch;

use super::measure::{Line, Measure, Part};

/// Which sums a series' functions read, each with its column.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    measures: Vec<(usize, Measure)>,
    lines: Vec<usize>,
    pub median: bool,
}

fn place_in<T: PartialEq>(all: &mut Vec<T>, wanted: T) -> usize {
    all.iter().position(|it| *it == wanted).unwrap_or_else(|| {
        all.push(wanted);
        all.len() - 1
    })
}

impl Needs {
    /// Gives the place to ask [`Sums::measure`] for.
    pub fn measure(&mut self, column: usize, measure: Measure) -> usize {
        place_in(&mut self.measures, (column, measure))
    }

    /// Gives the place to ask [`Sums::line`] for.
    pub fn line(&mut self, column: usize) -> usize {
        place_in(&mut self.lines, column)
    }

    pub fn bytes_for_each_part(&self) -> usize {
        self.measures.len() * size_of::<f64>()
            + self.lines.len() * size_of::<Line>()
            + usize::from(self.median) * size_of::<(f64, f64)>()
    }
}

/// One sum of [`Needs`].
trait Need: Copy {
    type Sum: Copy;
    fn empty(self) -> Self::Sum;
    fn of(self, part: &impl Part) -> Self::Sum;
    fn join(self, older: Self::Sum, newer: Self::Sum) -> Self::Sum;
}

impl Need for (usize, Measure) {
    type Sum = f64;

    fn empty(self) -> f64 {
        self.1.empty()
    }

    #[inline(always)]
    fn of(self, part: &impl Part) -> f64 {
        part.measure(self.0, self.1)
    }

    #[inline(always)]
    fn join(self, older: f64, newer: f64) -> f64 {
        self.1.join(older, newer)
    }
}

impl Need for usize {
    type Sum = Line;

    fn empty(self) -> Line {
        Line::default()
    }

    #[inline(always)]
    fn of(self, part: &impl Part) -> Line {
        part.line(self)
    }

    #[inline(always)]
    fn join(self, older: Line, newer: Line) -> Line {
        older.join(newer)
    }
}

/// Rows of a sum for each need: the running sums, the sums of nothing, and those of each turned part, oldest last.
#[derive(Clone, Debug)]
struct Stacks<T>(Vec<T>);

impl<T: Copy> Stacks<T> {
    fn turn<P: Part>(
        &mut self,
        needs: &[impl Need<Sum = T>],
        count: usize,
        part: &impl Fn(usize) -> P,
    ) {
        if needs.is_empty() {
            return;
        }
        let (width, size) = (needs.len(), (2 + count) * needs.len());
        self.0.clear();
        self.0.reserve_exact(size);
        for _ in 0..2 {
            self.0.extend(needs.iter().map(|need| need.empty()));
        }
        self.0.resize(size, needs[0].empty());
        let (mut newer, rows) = self.0[width..].split_at_mut(width);
        for (index, row) in (0..count).rev().zip(rows.chunks_exact_mut(width)) {
            let part = part(index);
            for ((sum, newer), need) in row.iter_mut().zip(&*newer).zip(needs) {
                *sum = need.join(need.of(&part), *newer);
            }
            newer = row;
        }
    }

    #[inline(always)]
    fn push(&mut self, needs: &[impl Need<Sum = T>], part: &impl Part) {
        for (sum, need) in self.0.iter_mut().zip(needs) {
            *sum = need.join(*sum, need.of(part));
        }
    }

    #[inline(always)]
    fn pop(&mut self, width: usize) {
        self.0.truncate(self.0.len() - width);
    }

    #[inline(always)]
    fn get(&self, needs: &[impl Need<Sum = T>], place: usize) -> T {
        needs[place].join(self.0[self.0.len() - needs.len() + place], self.0[place])
    }

    /// Both ends of the running sums, and of those that the next pop will leave.
    #[inline(always)]
    fn prefetch(&self, width: usize) {
        let (running, turned) = self.0.split_at(width);
        for row in [
            running,
            &self.0[turned.len().saturating_sub(width)..][..width],
        ] {
            if let (Some(first), Some(last)) = (row.first(), row.last()) {
                prefetch(first);
                prefetch(last);
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sums {
    /// How many of the oldest parts have been turned.
    turned: usize,
    measures: Stacks<f64>,
    lines: Stacks<Line>,
    /// Each part's median and count, in order.
    sorted: Vec<(f64, f64)>,
}

fn place(sorted: &[(f64, f64)], wanted: (f64, f64)) -> usize {
    sorted.partition_point(|part| *part < wanted)
}

#[inline(never)]
fn insert(sorted: &mut Vec<(f64, f64)>, part: (f64, f64)) {
    sorted.insert(place(sorted, part), part);
}

#[inline(never)]
fn remove(sorted: &mut Vec<(f64, f64)>, part: (f64, f64)) {
    sorted.remove(place(sorted, part).min(sorted.len() - 1));
}

impl Sums {
    /// Over `count` parts, of which the oldest `turned` have been turned.
    pub fn of<P: Part>(
        needs: &Needs,
        count: usize,
        turned: usize,
        part: impl Fn(usize) -> P,
    ) -> Sums {
        let mut sums = Sums {
            turned: 0,
            measures: Stacks(Vec::new()),
            lines: Stacks(Vec::new()),
            sorted: Vec::new(),
        };
        sums.turn(needs, turned.min(count), &part);
        for newer in (sums.turned..count).map(&part) {
            sums.measures.push(&needs.measures, &newer);
            sums.lines.push(&needs.lines, &newer);
        }
        if needs.median {
            sums.sorted = (0..count).map(|index| part(index).middle()).collect();
            sums.sorted
                .sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        }
        sums
    }

    pub fn turned(&self) -> usize {
        self.turned
    }

    #[inline(always)]
    pub fn prefetch(&self, needs: &Needs) {
        self.measures.prefetch(needs.measures.len());
        self.lines.prefetch(needs.lines.len());
    }

    /// For a queue that is read far more often than it changes.
    #[inline(always)]
    pub fn prefetch_results(&self) {
        let sums = &self.measures.0;
        sums.first()
            .into_iter()
            .chain(sums.last())
            .for_each(prefetch);
    }

    /// Turns all `count` parts.
    #[inline(never)]
    pub fn turn<P: Part>(&mut self, needs: &Needs, count: usize, part: impl Fn(usize) -> P) {
        self.turned = count;
        self.measures.turn(&needs.measures, count, &part);
        self.lines.turn(&needs.lines, count, &part);
    }

    #[inline(always)]
    pub fn push(&mut self, needs: &Needs, part: &impl Part) {
        self.measures.push(&needs.measures, part);
        self.lines.push(&needs.lines, part);
        if needs.median {
            insert(&mut self.sorted, part.middle());
        }
    }

    /// Drops the oldest of `count` parts.
    #[inline(always)]
    pub fn pop<P: Part>(&mut self, needs: &Needs, count: usize, part: impl Fn(usize) -> P) {
        if self.turned == 0 {
            self.turn(needs, count, &part);
        }
        self.turned -= 1;
        self.measures.pop(needs.measures.len());
        self.lines.pop(needs.lines.len());
        if needs.median {
            remove(&mut self.sorted, part(0).middle());
        }
    }

    /// The sum at a place, after which comes one more part that is not in the queue, if there is one.
    #[inline(always)]
    pub fn measure(&self, needs: &Needs, place: usize, newest: Option<impl Part>) -> f64 {
        let (need, sum) = (
            needs.measures[place],
            self.measures.get(&needs.measures, place),
        );
        newest.map_or(sum, |part| need.join(sum, need.of(&part)))
    }

    #[inline(always)]
    pub fn line(&self, needs: &Needs, place: usize, newest: Option<impl Part>) -> Line {
        let sum = self.lines.get(&needs.lines, place);
        newest.map_or(sum, |part| sum.join(part.line(needs.lines[place])))
    }

    pub fn sorted(&self) -> &[(f64, f64)] {
        &self.sorted
    }
}
